# Writes the two synthetic files that tests/io/test_r_and_sas.py reads. Run it in this folder.
units <- tibble::tibble(
  id = 1:3,
  count = c(4L, NA, 6L),
  x = c(0.5, NA, 2),
  smoker = c(TRUE, NA, FALSE),
  city = c("Zürich", NA, "NA"),
  grade = factor(c("low", NA, "high"), c("low", "high"), ordered = TRUE),
  day = as.Date(c("2020-01-31", NA, "1959-12-31")),
  moment = as.POSIXct(c("2020-07-01 09:30", NA, "2020-01-01 00:00"), tz = "Europe/Oslo"),
  stay = as.difftime(c(26, NA, 0.5), units = "hours"),
  died = haven::labelled(c(0, NA, 1), c(No = 0, Yes = 1))
)
saveRDS(units, "units.rds")
sites <- data.frame(beds = c(10, 20), row.names = c("north", "south"))
seed <- 1
half <- function(x) x / 2
save(units, sites, seed, half, file = "workspace.RData", compress = "xz")
