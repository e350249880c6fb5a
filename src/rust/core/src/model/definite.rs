//! Making `S`, and with it `L + S`, positive definite.

use faer::prelude::*;

use crate::dense::largest;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::sparse::Sparse;
use crate::spectrum::lanczos::{largest_eigenvalue, search_above, Verdict};
use crate::spectrum::Operator;

/// A repair leaves each residual at least this share of its variable's variance, as `factanal` does.
pub const VARIANCE_FLOOR: f64 = 0.005;

/// Below this share of its variable's variance, a residual variance counts as zero.
const VANISHING_VARIANCE: f64 = 1e-6;

/// The least eigenvalue of the residual correlation matrix that needs no repair, and after one.
const SOUND_EIGENVALUE: f64 = 0.01;
const REPAIRED_EIGENVALUE: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub struct Repair {
    /// The variables whose residual variance was raised to the floor.
    pub floored: Vec<usize>,
    /// The number of variables whose residual covariances were scaled down.
    pub shrunk: usize,
    /// The smallest factor by which they were.
    pub shrinkage: f64,
}

/// Whether `residual` is positive definite with room to spare. `totals` holds the
/// variances of the variables.
pub fn is_sound(engine: &Engine, residual: &Sparse, totals: &[f64]) -> Result<bool> {
    if residual.diagonal().iter().zip(totals).any(|(own, total)| *own <= VANISHING_VARIANCE * total)
    {
        return Ok(false);
    }
    Coupling::new(residual.clone()).is_sound(engine)
}

/// Leaves a sound `residual` alone. Otherwise floors its variances, and scales down
/// the covariances within each group of linked variables that is still near singular.
pub fn repair(engine: &Engine, residual: &mut Sparse, totals: &[f64]) -> Result<Repair> {
    let mut done = Repair { floored: Vec::new(), shrunk: 0, shrinkage: 1.0 };
    if is_sound(engine, residual, totals)? {
        return Ok(done);
    }
    for (j, (own, total)) in residual.diagonal().into_iter().zip(totals).enumerate() {
        if own < VARIANCE_FLOOR * total {
            residual.set_diagonal(j, VARIANCE_FLOOR * total);
            done.floored.push(j);
        }
    }
    for group in linked_groups(residual) {
        let coupling = Coupling::new(residual.select(&group));
        let factor = (1.0 - REPAIRED_EIGENVALUE) / largest_eigenvalue(engine, &coupling)?;
        if (0.0..1.0).contains(&factor) {
            for &j in &group {
                let span = residual.above_span(j);
                residual.values[span].iter_mut().for_each(|value| *value *= factor);
            }
            done.shrunk += group.len();
            done.shrinkage = done.shrinkage.min(factor);
        }
    }
    if !is_sound(engine, residual, totals)? {
        return Err(Error::Internal("the repair left S indefinite".into()));
    }
    Ok(done)
}

/// The identity less the residual correlation matrix, whose smallest eigenvalue is
/// therefore one less the largest of this.
struct Coupling(Sparse);

impl Coupling {
    fn new(mut residual: Sparse) -> Self {
        residual.scale(&residual.diagonal().iter().map(|v| v.sqrt().recip()).collect::<Vec<_>>());
        (0..residual.dim()).for_each(|j| residual.set_diagonal(j, 0.0));
        Self(residual)
    }

    /// Whether the correlation matrix has no eigenvalue below [`SOUND_EIGENVALUE`].
    fn is_sound(&self, engine: &Engine) -> Result<bool> {
        let (level, nothing) = (1.0 - SOUND_EIGENVALUE, Mat::zeros(self.dim(), 0));
        // Gershgorin's discs settle most very sparse cases.
        Ok(largest(&self.0.radii()) <= level
            || matches!(search_above(engine, self, nothing.as_ref(), level)?, Verdict::Below))
    }
}

impl Operator for Coupling {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        out.fill(0.0);
        self.0.multiply_add(engine, out, vectors, -1.0)
    }
}

/// The connected components with more than one variable, each in ascending order.
fn linked_groups(residual: &Sparse) -> Vec<Vec<usize>> {
    fn root(parents: &mut [usize], mut j: usize) -> usize {
        while parents[j] != j {
            parents[j] = parents[parents[j]];
            j = parents[j];
        }
        j
    }
    let mut parents: Vec<usize> = (0..residual.dim()).collect();
    for j in 0..residual.dim() {
        for (i, _) in residual.above(j) {
            let (a, b) = (root(&mut parents, i), root(&mut parents, j));
            parents[a.max(b)] = a.min(b);
        }
    }
    let mut groups = vec![Vec::new(); residual.dim()];
    (0..residual.dim()).for_each(|j| groups[root(&mut parents, j)].push(j));
    groups.retain(|group| group.len() > 1);
    groups
}
