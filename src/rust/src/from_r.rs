//! Reading R values. Large matrices are borrowed, never copied.

use extendr_api::prelude::*;
use unalce_core::faer::MatRef;
use unalce_core::impute::Imputation;
use unalce_core::tuning::Folds;
use unalce_core::{
    Compressed, Covariates, Error, Input, Means, Model, Result, Sparse, Stopping, Storage, Table,
    Variant, Weighting,
};

extern "C" {
    /// Unlike `REAL`, which extendr uses, this never duplicates a shared vector.
    fn REAL_RO(x: *mut std::ffi::c_void) -> *const f64;
}

fn malformed(what: &str) -> Error {
    Error::Internal(format!("`{what}` is not as the core expects it"))
}

pub fn doubles(value: &Robj) -> Result<&[f64]> {
    match (value.is_real(), value.len()) {
        (_, 0) => Ok(&[]),
        // SAFETY: the vector holds `len` doubles, and `value` protects it during the borrow.
        (true, len) => Ok(unsafe { std::slice::from_raw_parts(REAL_RO(value.get().cast()), len) }),
        _ => Err(malformed("a numeric vector")),
    }
}

pub fn matrix(value: &Robj) -> Result<MatRef<'_, f64>> {
    match value.dim().as_deref() {
        Some(&[rows, cols]) => {
            Ok(MatRef::from_column_major_slice(doubles(value)?, rows.0 as usize, cols.0 as usize))
        }
        _ => Err(malformed("a matrix")),
    }
}

/// A matrix or a `dgCMatrix`, kept from R's garbage collector while the core borrows it.
pub enum Observations {
    Dense(Robj),
    Sparse([Robj; 4]),
}

impl Observations {
    pub fn new(value: Robj) -> Self {
        match ["Dim", "p", "i", "x"].map(|slot| value.get_attrib(slot)) {
            [Some(dim), Some(p), Some(i), Some(x)] if !value.is_real() => {
                Self::Sparse([dim, p, i, x])
            }
            _ => Self::Dense(value),
        }
    }

    pub fn table(&self) -> Result<Table<'_>> {
        let [dim, starts, rows, values] = match self {
            Self::Dense(x) => return Ok(Table::Dense(matrix(x)?)),
            Self::Sparse(slots) => slots,
        };
        let [dim, starts, rows] =
            [dim, starts, rows].map(|slot| slot.as_integer_slice().unwrap_or_default());
        let values = doubles(values)?;
        let table =
            dim.first().and_then(|&height| Compressed::new(height as usize, starts, rows, values));
        table.map(Table::Sparse).ok_or_else(|| malformed("a sparse matrix"))
    }
}

/// An estimator's `x` or `covmat`, with what the core borrows beside it.
pub struct Source {
    x: Observations,
    covmat: Robj,
    n: Option<f64>,
    /// Empty if they are equal.
    weights: Vec<f64>,
    counts: bool,
    robust: bool,
    covariates: RowCovariates,
}

impl Source {
    pub fn new(input: &List) -> Result<Self> {
        Ok(Self {
            x: Observations::new(input.field("x")?),
            covmat: input.field("covmat")?,
            n: input.optional("n")?,
            weights: input.numbers("weights")?,
            counts: input.field("counts")?.as_bool() == Some(true),
            robust: input.field("robust")?.as_bool() == Some(true),
            covariates: RowCovariates::new(input)?,
        })
    }

    pub fn table(&self) -> Result<Table<'_>> {
        self.x.table()
    }

    pub fn weighting(&self) -> Weighting<'_> {
        let weights = (!self.weights.is_empty()).then_some(self.weights.as_slice());
        let covariates = self.covariates.borrow();
        Weighting { weights, counts: self.counts, robust: self.robust, covariates }
    }

    pub fn input(&self) -> Result<Input<'_>> {
        Ok(match self.covmat.is_null() {
            true => Input::Data(self.table()?, self.weighting()),
            false => Input::Covariance(matrix(&self.covmat)?, self.n),
        })
    }
}

/// Any `covariates` of some rows, with their `groups` among so many `levels`.
struct RowCovariates {
    terms: Robj,
    groups: Vec<usize>,
    levels: usize,
}

impl RowCovariates {
    fn new(parts: &List) -> Result<Self> {
        // NA is negative, and so ends beyond the levels.
        let from_zero = |&group: &f64| (group as usize).wrapping_sub(1);
        Ok(Self {
            terms: parts.field("covariates")?,
            groups: parts.numbers("groups")?.iter().map(from_zero).collect(),
            levels: parts.optional("levels")?.unwrap_or(0.0) as usize,
        })
    }

    fn borrow(&self) -> Option<Covariates<'_>> {
        Some(Covariates {
            terms: matrix(&self.terms).ok()?,
            groups: &self.groups,
            levels: self.levels,
        })
    }
}

/// The `center` of some rows, and any covariates with their effects, which R calls `slopes`.
pub struct RowMeans {
    center: Robj,
    covariates: RowCovariates,
    effects: Robj,
}

impl RowMeans {
    pub fn new(parts: &List) -> Result<Self> {
        let covariates = RowCovariates::new(parts)?;
        Ok(Self { center: parts.field("center")?, covariates, effects: parts.field("slopes")? })
    }

    pub fn means(&self) -> Result<Means<'_>> {
        let effects = self.covariates.borrow().zip(matrix(&self.effects).ok());
        Ok(Means { center: doubles(&self.center)?, effects })
    }
}

/// Typed access to the elements of a named list.
pub trait Fields {
    fn field(&self, name: &str) -> Result<Robj>;

    fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        let value = self.field(name)?;
        match value.as_integer_slice() {
            Some(integers) => Ok(integers.iter().map(|&k| f64::from(k)).collect()),
            None => Ok(doubles(&value)?.to_vec()),
        }
    }

    fn optional(&self, name: &str) -> Result<Option<f64>> {
        Ok(self.numbers(name)?.first().copied())
    }

    fn number(&self, name: &str) -> Result<f64> {
        self.optional(name)?.ok_or_else(|| malformed(name))
    }

    fn count(&self, name: &str) -> Result<usize> {
        Ok(self.number(name)? as usize)
    }

    fn flag(&self, name: &str) -> Result<bool> {
        self.field(name)?.as_bool().ok_or_else(|| malformed(name))
    }

    fn choice<T: Clone>(&self, name: &str, choices: &[(&str, T)]) -> Result<T> {
        let value = self.field(name)?;
        let chosen = choices.iter().find(|(word, _)| value.as_str() == Some(word));
        chosen.map(|(_, meaning)| meaning.clone()).ok_or_else(|| malformed(name))
    }

    fn indices(&self, name: &str) -> Result<Vec<u32>> {
        let value = self.field(name)?;
        let indices = value.as_integer_slice().ok_or_else(|| malformed(name))?;
        Ok(indices.iter().map(|&k| k as u32).collect())
    }

    /// R counts from one.
    fn positions(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self.numbers(name)?.iter().map(|&at| at as usize - 1).collect())
    }

    fn folds(&self) -> Result<Option<Folds>> {
        let ids = self.positions("folds")?;
        Ok((!ids.is_empty()).then_some(Folds(ids)))
    }
}

impl Fields for List {
    fn field(&self, name: &str) -> Result<Robj> {
        Ok(self.iter().find(|(key, _)| *key == name).map_or_else(|| r!(NULL), |(_, value)| value))
    }
}

pub fn model(parts: &List) -> Result<Model> {
    unalce_core::probe(unalce_core::Need::Residual, 12.0 * parts.field("values")?.len() as f64)?;
    let residual = Sparse {
        starts: parts.indices("starts")?,
        rows: parts.indices("rows")?,
        values: parts.numbers("values")?,
    };
    let loadings = matrix(&parts.field("loadings")?)?.to_owned();
    if !residual.is_well_formed() || residual.dim() != loadings.nrows() {
        return Err(malformed("the fit"));
    }
    Ok(Model { loadings, residual })
}

pub fn storage(session: &List) -> Result<Storage> {
    use Storage::{Auto, Dense, Implicit};
    session.choice("storage", &[("auto", Auto), ("dense", Dense), ("implicit", Implicit)])
}

pub fn variant(options: &List) -> Result<Variant> {
    use Variant::{Plain, Predictive, Refit};
    options.choice("variant", &[("plain", Plain), ("refit", Refit), ("predictive", Predictive)])
}

pub fn stopping(session: &List) -> Result<Stopping> {
    Ok(Stopping { tol: session.number("tol")?, max_iter: session.count("max_iter")? })
}

pub fn imputation(input: &List, session: &List) -> Result<Imputation> {
    Ok(Imputation {
        columns: input.positions("filled")?,
        least_rank: input.optional("least_rank")?.unwrap_or(0.0) as usize,
        same_units: input.field("same_units")?.as_bool() == Some(true),
        stopping: stopping(session)?,
    })
}
