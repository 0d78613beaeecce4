import ast

SLOW_TO_IMPORT = ("scipy.ndimage", "scipy.interpolate", "pyproj", "rasterio")


def imported_names(statement):
    if isinstance(statement, ast.Import):
        return [alias.name for alias in statement.names]
    if isinstance(statement, ast.ImportFrom):
        return [f"{statement.module}.{alias.name}" for alias in statement.names]
    return []


def test_slow_libraries_are_imported_only_where_they_are_used(root):
    for file in (root / "femkde" / "geometry").glob("*.py"):
        at_top = [name for statement in ast.parse(file.read_text()).body for name in imported_names(statement)]
        assert not [name for name in at_top if name.startswith(SLOW_TO_IMPORT)], file.name
