# What R's survey makes of one design: the estimate, standard error and 95% limits of each
# statistic. The data have columns y, x, group and flag, and whichever of stratum, cluster,
# weight and size the design uses.
function(data, p, lonely, totals) {
  suppressMessages(library(survey))
  saved <- options(survey.lonely.psu = if (lonely == "error") "fail" else lonely)
  on.exit(options(saved))
  term <- function(name, otherwise = NULL) {
    if (name %in% names(data)) reformulate(name) else otherwise
  }
  design <- svydesign(ids = term("cluster", ~1), strata = term("stratum"), fpc = term("size"),
                      weights = term("weight"), data = data, nest = TRUE)
  figures <- function(fit, rows = TRUE) {
    unname(cbind(coef(fit), as.vector(as.matrix(SE(fit))), confint(fit))[rows, , drop = FALSE])
  }
  quantiles <- function(design, p, qrule = "math") {
    unname(svyquantile(~y, design, p, na.rm = TRUE, qrule = qrule)$y[, c(1, 4, 2, 3)])
  }
  # The default rule of survey 4.1 gives the second smallest value for any p below the share of
  # the smallest, and can skip a value through rounding when F is exactly p. Far tails and small
  # domains meet both faults, so there R is given the definition itself.
  definition <- function(x, w, p) {
    kept <- w > 0
    x <- x[kept]
    sort(x)[which(cumsum(w[kept][order(x)]) / sum(w) >= p - 1e-12)[1]]
  }
  by_definition <- function(design) quantiles(design, p, definition)
  quartiles <- c(0.25, 0.5, 0.75)
  by_group <- function(method) figures(svyby(~y, ~group, design, method, na.rm = TRUE))
  each_group <- function(method) {
    parts <- lapply(sort(unique(data$group)), function(g) method(design[data$group == g, ]))
    do.call(rbind, parts)
  }
  slope <- function(design) figures(suppressWarnings(svyglm(y ~ x, design)), 2)
  out <- list(
    svymean = figures(svymean(~y, design, na.rm = TRUE)),
    `svymean, share` = figures(svymean(~as.numeric(flag == "Yes"), design)),
    svytotal = figures(svytotal(~y, design, na.rm = TRUE)),
    svyratio = figures(svyratio(~y, ~x, design, na.rm = TRUE)),
    svyquantile = quantiles(design, quartiles),
    `svyquantile, tails` = by_definition(design),
    svyglm = slope(design)
  )
  if (lonely == "adjust") out$svytotal <- NULL  # Versions of survey centre it differently.
  if (lonely == "error") {
    out$`svyby, mean` <- by_group(svymean)
    out$`svyby, total` <- by_group(svytotal)
    first <- design[data$group == min(data$group), ]
    out$`svyquantile, first domain` <- quantiles(first, quartiles)
    out$`svyquantile, domains` <- each_group(by_definition)
    out$`svyglm, domains` <- each_group(slope)
  }
  if (!is.null(totals)) {
    out$calibrate <- figures(svytotal(~y, calibrate(design, ~x, totals)))
    guess <- predict(svyratio(~y, ~x, design), total = totals[2])
    out$`ratio estimator` <- cbind(guess$total, guess$se)
    out$`design effect, variance` <- unname(cbind(deff(svymean(~y, design, deff = TRUE)),
                                                  coef(svyvar(~y, design))))
  }
  out
}
