//! A whole spectrum in summary: its top in detail, and the moments of the rest.

use faer::prelude::*;

use super::{Operator, Subspace};
use crate::dense::{inner, project_out, scattered_by, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;

/// Numerical. Up to this size a full decomposition is as quick as a block.
const FULL: usize = 800;

/// Numerical. The block that a larger matrix gets, its steps, and the random probes of what it leaves.
const WIDTH: usize = 104;
const STEPS: usize = 5;
const PROBES: usize = 32;

pub struct SpectrumSummary {
    pub pairs: Eigenpairs,
    /// The eigenvalues that follow those.
    rest: PowerSums,
}

/// The sums of the powers zero to three of some eigenvalues.
#[derive(Clone, Copy, Default)]
pub struct PowerSums(pub [f64; 4]);

impl SpectrumSummary {
    /// Looks at the `size` largest eigenvalues; the others are known to be zero.
    pub fn of(engine: &Engine, operator: &impl Operator, size: usize) -> Result<Self> {
        let dim = operator.dim();
        if dim <= FULL {
            let pairs = Eigenpairs::of(engine, operator.to_dense(engine)?, size)?;
            return Ok(Self { pairs, rest: PowerSums::default() });
        }
        // Dealt out by the row sums, the random numbers follow a variable when the order changes.
        let sums = operator.times(engine, Mat::ones(dim, 1).as_ref())?;
        let random = scattered_by(sums.col_as_slice(0), WIDTH + PROBES);
        let (start, probes) = random.split_at_col(WIDTH);
        let width = WIDTH.min(size);
        let mut subspace = Subspace::new(engine, operator, start, width)?;
        for _ in 0..STEPS {
            subspace.improve(engine, operator, None)?;
        }
        let pairs = subspace.pairs().clone();
        if width == size {
            return Ok(Self { pairs, rest: PowerSums::default() });
        }
        let deflated = |vectors: MatRef<'_, f64>| -> Result<Mat<f64>> {
            let mut image = operator.times(engine, vectors)?;
            project_out(engine, pairs.vectors.as_ref(), image.as_mut())?;
            Ok(image)
        };
        // Hutchinson's estimates of the traces, outside the block.
        let mut probes = probes.to_owned();
        project_out(engine, pairs.vectors.as_ref(), probes.as_mut())?;
        let once = deflated(probes.as_ref())?;
        let twice = deflated(once.as_ref())?;
        let trace = |a: &Mat<f64>, b: &Mat<f64>| inner(a.as_ref(), b.as_ref()) / PROBES as f64;
        let sums = [
            (size - width) as f64,
            trace(&probes, &once),
            trace(&once, &once),
            trace(&once, &twice),
        ];
        Ok(Self { pairs, rest: PowerSums(sums) })
    }

    /// For each `k` up to the number of pairs, the sums over all but the `k` largest eigenvalues.
    pub fn remainders(&self) -> Vec<PowerSums> {
        let mut remainders = vec![self.rest];
        for value in self.pairs.values.iter().rev() {
            let PowerSums(sums) = remainders[remainders.len() - 1];
            remainders.push(PowerSums(std::array::from_fn(|k| sums[k] + value.powi(k as i32))));
        }
        remainders.reverse();
        remainders
    }
}
