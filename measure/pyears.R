# Reads lives.bin, and then times whichever job is named on each line of its input.
suppressMessages({ library(survival); library(mgcv) })
columns <- matrix(readBin("lives.bin", "double", file.size("lives.bin") / 8), ncol = 5)
lives <- setNames(as.data.frame(columns), c("age", "year", "watched", "died", "male"))
lives$male <- factor(lives$male)

tabulated <- function() {
  pyears(
    Surv(watched, died) ~ tcut(age, c(0:110, 1000), labels = 0:110) + tcut(year, 0:50, labels = 0:49) + male,
    data = lives, scale = 1, data.frame = TRUE
  )$data |> setNames(c("age", "year", "male", "exposure", "n", "deaths"))
}

smoothed <- function(cells) {
  cells$age <- as.numeric(as.character(cells$age)) + 0.5
  bam(
    deaths ~ s(age, bs = "cr", k = 20) + male + s(year, bs = "re") + offset(log(exposure)),
    family = poisson, data = cells[cells$exposure > 0, ], discrete = TRUE
  )
}

cells <- tabulated()
write.csv(cells, "cells.csv", row.names = FALSE)
cat(coef(smoothed(cells))[["male1"]], "\n")
jobs <- list(pyears = tabulated, bam = function() smoothed(tabulated()))
input <- file("stdin", "r")
while (length(job <- readLines(input, 1))) {
  jobs[[job]]()
  cat("done\n")
}
