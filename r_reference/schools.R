# Writes the extract of the California schools data that the package ships.
# From the repository's root: Rscript r_reference/schools.R
data(api, package = "survey")
columns <- c("snum", "dnum", "stype", "api00", "api99", "meals", "ell", "enroll", "api.stu",
             "sch.wide", "awards")
save <- function(frame, name, design = character()) {
  frame <- frame[c(columns, design)]
  for (column in design) frame[[column]] <- sprintf("%.17g", frame[[column]])
  names(frame) <- gsub(".", "_", names(frame), fixed = TRUE)
  path <- file.path("polyapost_py", "datasets", paste0(name, ".csv"))
  write.csv(frame, path, row.names = FALSE, quote = FALSE, na = "")
}
save(apipop, "schools")
save(apisrs, "schools_srs", c("pw", "fpc"))
save(apistrat, "schools_stratified", c("pw", "fpc"))
save(apiclus1, "schools_cluster", c("pw", "fpc"))
