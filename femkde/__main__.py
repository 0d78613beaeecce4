"""`python -m femkde`."""

from femkde.cli import run

if __name__ == "__main__":
    run()
