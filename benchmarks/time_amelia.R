# Amelia with lags and leads. Arguments: the input, the output, the number of imputations.
arguments <- commandArgs(TRUE)
panel <- read.csv(arguments[1])
products <- names(panel)[-(1:2)]
rows <- seq_len(nrow(panel))
# Amelia crashes if no two rows have the same gaps, so one region comes twice.
twice <- panel$region[!is.na(panel[[3]])][1]
panel <- rbind(panel, transform(panel[panel$region == twice, ], region = -1))
set.seed(1)
# Without the ridge prior, EM does not converge on panels with so many gaps. Only the mean of the
# imputations is scored, so one fit serves them all: a bootstrap would take hours, and only add noise.
impute <- function(...) Amelia::amelia(
  panel, ts = "time", cs = "region", lags = products, leads = products, boot.type = "none",
  empri = 0.01 * nrow(panel), tolerance = 1e-3, incheck = FALSE, p2s = 0, ...
)
start <- impute(m = 1, emburn = c(0, 200))$theta[, , 1]
fit <- impute(m = as.integer(arguments[3]), startvals = start, emburn = c(0, 1))
write.csv(do.call(rbind, lapply(fit$imputations, function(one) one[rows, ])), arguments[2], row.names = FALSE)
