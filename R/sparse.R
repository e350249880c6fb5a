# Data that is a dgCMatrix stays one. These do for it what base R does for a matrix.

is_sparse <- function(values) {
  inherits(values, "sparseMatrix")
}

as_compressed <- function(x) {
  loadNamespace("Matrix")
  for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) {
    x <- methods::as(x, class)
  }
  x
}

as_dense <- function(values, control) {
  if (!is_sparse(values)) {
    return(values)
  }
  afford_dense(nrow(values), ncol(values), control)
  Matrix::as.matrix(values)
}

afford_dense <- function(rows, columns, control, need = "DenseRows") {
  bytes <- 8 * rows * columns
  if (bytes > control$max_memory) {
    refuse_memory(need, bytes, control$max_memory)
  }
}

# The number of gaps in each row.
count_gaps <- function(values) {
  if (is_sparse(values)) {
    tabulate(values@i[is.na(values@x)] + 1, nrow(values))
  } else if (anyNA(values)) {
    unname(rowSums(is.na(values)))
  } else {
    numeric(nrow(values))
  }
}
