//! A block of eigenvectors that follows `C - S` while the sparse `S` moves.
//!
//! Each step is one iteration of LOBPCG (Knyazev 2001) on an orthonormal basis.
//! The products of the basis with `C` are kept, so a step applies `C` to the new
//! directions alone.

use faer::prelude::*;

use super::Operator;
use crate::dense::{orthonormalize, product, project_out, scattered, write_product, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};
use crate::sparse::Sparse;

/// Numerical. Random vectors are all but certain to fill a block at the first draw. This is the most.
const MAX_DRAWS: u64 = 10;

pub struct Subspace {
    pairs: Eigenpairs,
    method: Method,
}

enum Method {
    Block(Box<Block>),
    /// `C` itself, for a block so wide that a full decomposition is cheaper.
    Full(Mat<f64>),
}

struct Block {
    /// Ritz vectors, then their last moves, then room for residuals.
    basis: Mat<f64>,
    /// The columns of `basis` that carry over between steps.
    kept: usize,
    /// `C * basis`.
    fixed_image: Mat<f64>,
    /// `(C - S) * basis` during a step, then scratch space.
    image: Mat<f64>,
}

impl Subspace {
    /// A block of `width` vectors whose span includes the columns of `start`.
    pub fn new(
        engine: &Engine,
        operator: &impl Operator,
        start: MatRef<'_, f64>,
        width: usize,
    ) -> Result<Self> {
        let dim = operator.dim();
        if !Self::is_thin(width, dim) {
            let pairs = Eigenpairs { values: vec![0.0; dim], vectors: Mat::zeros(dim, 0) };
            return Ok(Self { pairs, method: Method::Full(operator.to_dense(engine)?) });
        }
        engine.afford_matrix(Need::Eigenvectors, dim, 14 * width)?;
        let room = || engine.zeros(Need::Eigenvectors, dim, 3 * width);
        let mut block = Block { basis: room()?, kept: 0, fixed_image: room()?, image: room()? };
        let given = start.ncols().min(width);
        block.basis.get_mut(.., ..given).copy_from(start.get(.., ..given));
        block.kept = orthonormalize(engine, block.basis.get_mut(.., ..given), 0)?;
        block.fill_at_random(engine, width, (dim * width + given) as u64)?;
        let vectors = block.basis.get(.., ..width).to_owned();
        operator.apply(engine, block.fixed_image.get_mut(.., ..width), vectors.as_ref())?;
        let pairs = Eigenpairs { values: vec![0.0; width], vectors };
        Ok(Self { pairs, method: Method::Block(Box::new(block)) })
    }

    /// Whether steps on a block of this `width` are cheaper than a full decomposition.
    pub fn is_thin(width: usize, dim: usize) -> bool {
        5 * width <= dim
    }

    pub fn width(&self) -> usize {
        self.pairs.rank()
    }

    /// The Ritz pairs after the last step. Each value is at most the eigenvalue it approaches.
    pub fn pairs(&self) -> &Eigenpairs {
        &self.pairs
    }

    /// One step towards the leading eigenpairs of `operator - sparse`. Returns the
    /// norms of the vectors' residuals before the step.
    pub fn improve(
        &mut self,
        engine: &Engine,
        operator: &impl Operator,
        sparse: Option<&Sparse>,
    ) -> Result<Vec<f64>> {
        match &mut self.method {
            Method::Block(block) => {
                let residuals = block.expand(engine, operator, sparse, self.pairs.rank())?;
                block.contract(engine, &mut self.pairs)?;
                Ok(residuals)
            }
            Method::Full(whole) => {
                let dim = whole.nrows();
                let mut part = Mat::zeros(dim, dim);
                if let Some(sparse) = sparse {
                    sparse.add_block(0..dim, 0..dim, part.as_mut());
                }
                self.pairs = Eigenpairs::of(engine, &*whole - part, dim)?;
                Ok(vec![0.0; dim])
            }
        }
    }
}

impl Block {
    /// Adds orthonormal vectors to the basis until it has `width`.
    fn fill_at_random(&mut self, engine: &Engine, width: usize, seed: u64) -> Result<()> {
        for draw in 1..=MAX_DRAWS {
            if self.kept == width {
                return Ok(());
            }
            let filling = scattered(self.basis.nrows(), width - self.kept, seed + draw);
            self.basis.get_mut(.., self.kept..width).copy_from(filling);
            self.kept = orthonormalize(engine, self.basis.get_mut(.., ..width), self.kept)?;
        }
        Err(Error::Internal("random vectors did not fill a block".into()))
    }

    /// Appends the residuals of the first `width` vectors to the basis.
    fn expand(
        &mut self,
        engine: &Engine,
        operator: &impl Operator,
        sparse: Option<&Sparse>,
        width: usize,
    ) -> Result<Vec<f64>> {
        let old = self.kept;
        self.update_image(engine, sparse, 0..old)?;
        let (vectors, rest) = self.basis.as_mut().split_at_col_mut(old);
        let mut residuals = rest.subcols_mut(0, width);
        residuals.copy_from(self.image.get(.., ..width));
        project_out(engine, vectors.rb().get(.., ..width), residuals.rb_mut())?;
        let norms = residuals.rb().col_iter().map(|r| r.squared_norm_l2().sqrt()).collect();

        self.kept = orthonormalize(engine, self.basis.get_mut(.., ..old + width), old)?;
        let new = old..self.kept;
        let image = self.fixed_image.get_mut(.., new.clone());
        operator.apply(engine, image, self.basis.get(.., new.clone()))?;
        self.update_image(engine, sparse, new)?;
        Ok(norms)
    }

    fn update_image(
        &mut self,
        engine: &Engine,
        sparse: Option<&Sparse>,
        columns: std::ops::Range<usize>,
    ) -> Result<()> {
        let mut image = self.image.get_mut(.., columns.clone());
        image.copy_from(self.fixed_image.get(.., columns.clone()));
        sparse.map_or(Ok(()), |sparse| {
            sparse.multiply_add(engine, image, self.basis.get(.., columns), -1.0)
        })
    }

    /// Rayleigh-Ritz: keeps the best vectors in the basis, and the moves that led to them.
    fn contract(&mut self, engine: &Engine, pairs: &mut Eigenpairs) -> Result<()> {
        let (size, width) = (self.kept, pairs.rank());
        let projected =
            product(engine, self.basis.get(.., ..size).transpose(), self.image.get(.., ..size))?;
        let ritz = Eigenpairs::of(engine, projected, width)?;
        let mut rotation = Mat::from_fn(size, 2 * width, |i, k| match k.checked_sub(width) {
            None => ritz.vectors[(i, k)],
            Some(k) if i >= width => ritz.vectors[(i, k)],
            Some(_) => 0.0,
        });
        self.kept = orthonormalize(engine, rotation.as_mut(), width)?;
        let rotation = rotation.get(.., ..self.kept);
        for matrix in [&mut self.basis, &mut self.fixed_image] {
            let rotated = self.image.get_mut(.., ..self.kept);
            write_product(engine, rotated, matrix.get(.., ..size), rotation, 1.0)?;
            std::mem::swap(matrix, &mut self.image);
        }
        pairs.values = ritz.values;
        pairs.vectors.copy_from(self.basis.get(.., ..width));
        Ok(())
    }
}
