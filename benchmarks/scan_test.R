# Usage: Rscript scan_test.R DIR. Prints the statistic of spatstat's scan.test for each trial in DIR/points.csv.
suppressMessages(library(spatstat.explore))
folder <- commandArgs(TRUE)[1]
read <- function(name) read.csv(file.path(folder, name))
outline <- read("outline.csv")
window <- owin(poly = list(x = outline$x, y = outline$y))
radii <- c(0.04, 0.07, 0.11, 0.17, 0.25)
people <- read("people.csv")
baseline <- as.im(function(x, y) people$count[floor(x * 20) * 20 + floor(y * 20) + 1], W = window)
points <- read("points.csv")
for (trial in split(points, points$trial)) {
  pattern <- ppp(trial$x, trial$y, window = window, check = FALSE)
  if (all(trial$case == 1)) {
    scores <- scanLRTS(pattern, radii, method = "poisson", baseline = baseline, alternative = "greater")
  } else {
    marks(pattern) <- factor(trial$case)
    scores <- scanLRTS(pattern, radii, method = "binomial", case = "1", alternative = "greater")
  }
  # A circle centred outside may hold a point and next to no baseline, which would drown every true cluster.
  cat(max(scores[window], na.rm = TRUE), "\n")
}
