//! The ways a computation can fail.

use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

/// What a large allocation is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Threads,
    Data,
    Covariance,
    Pairwise,
    Eigenvectors,
    Residual,
    Factorisation,
    DenseResult,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// The caller asked to stop.
    Interrupted,
    /// `bytes` is above the caller's limit, or more than the system will give.
    Memory { need: Need, bytes: f64 },
    /// The residual covariance is not positive definite.
    NotDefinite,
    /// The loadings are linearly dependent, so scores are not determined.
    Collinear,
    /// No `psi` gives the rank asked for; `nearest` was the closest reached.
    RankUnreachable { nearest: usize },
    /// No point of a grid has a finite criterion.
    NothingToSelect,
    /// A broken invariant or a caught panic.
    Internal(String),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Interrupted => write!(f, "interrupted"),
            Self::Memory { bytes, .. } => write!(f, "needs {:.0} MB of memory", bytes / 1e6),
            Self::NotDefinite => write!(f, "the residual covariance is not positive definite"),
            Self::Collinear => write!(f, "the loadings are linearly dependent"),
            Self::RankUnreachable { nearest } => write!(f, "the nearest rank is {nearest}"),
            Self::NothingToSelect => write!(f, "no grid point has a finite criterion"),
            Self::Internal(cause) => write!(f, "{cause}"),
        }
    }
}

impl std::error::Error for Error {}
