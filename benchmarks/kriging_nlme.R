# Prints the seconds and the restricted log likelihood of nlme's fit to a CSV file of x, y and z.
library(nlme)
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
seconds <- system.time(
  fit <- gls(z ~ 1, data, corExp(c(2000, 1 / 6), form = ~ x + y, nugget = TRUE), control = list(apVar = FALSE))
)[["elapsed"]]
cat(seconds, format(as.numeric(logLik(fit)), digits = 12), "\n")
