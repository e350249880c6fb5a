//! Sparse symmetric matrices.

use std::array::from_fn;
use std::ops::Range;

use faer::prelude::*;
use rayon::prelude::*;

use crate::dense::{add_scaled, chunks, column, column_mut, column_panels, inner, vectorised};
use crate::engine::Engine;
use crate::error::Result;

/// Numerical. Stored entries from which a pass is shared among threads.
const SHARED_ENTRIES: usize = 100_000;

/// The upper triangle in compressed columns, as in R's `dsCMatrix`. Rows ascend
/// within a column, and every column ends with its diagonal entry.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    pub starts: Vec<u32>,
    pub rows: Vec<u32>,
    pub values: Vec<f64>,
}

impl Sparse {
    pub(crate) fn with_capacity(entries: usize) -> Self {
        let (rows, values) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
        Self { starts: vec![0], rows, values }
    }

    pub(crate) fn from_diagonal(diagonal: &[f64]) -> Self {
        let dim = diagonal.len() as u32;
        Self { starts: (0..=dim).collect(), rows: (0..dim).collect(), values: diagonal.to_vec() }
    }

    /// Appends a column, its diagonal entry last.
    pub(crate) fn push_column(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        for (row, value) in entries {
            self.rows.push(row as u32);
            self.values.push(value);
        }
        self.starts.push(self.rows.len() as u32);
    }

    /// Whether the parts of a matrix from outside keep to the layout.
    pub fn is_well_formed(&self) -> bool {
        let ends_on_diagonal = |j: usize| {
            let rows = self.rows.get(self.span(j)).unwrap_or_default();
            rows.last() == Some(&(j as u32)) && rows.windows(2).all(|pair| pair[0] < pair[1])
        };
        self.starts.first() == Some(&0)
            && self.starts.last() == Some(&(self.rows.len() as u32))
            && self.rows.len() == self.values.len()
            && (0..self.dim()).all(ends_on_diagonal)
    }

    pub fn dim(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of stored entries above the diagonal.
    pub fn pairs(&self) -> usize {
        self.values.len() - self.dim()
    }

    fn span(&self, j: usize) -> Range<usize> {
        self.starts[j] as usize..self.starts[j + 1] as usize
    }

    /// The positions of column `j`'s entries above the diagonal.
    pub(crate) fn above_span(&self, j: usize) -> Range<usize> {
        self.starts[j] as usize..self.diagonal_at(j)
    }

    pub(crate) fn diagonal_at(&self, j: usize) -> usize {
        self.starts[j + 1] as usize - 1
    }

    #[inline(always)]
    fn entries(&self, span: Range<usize>) -> impl Iterator<Item = (usize, f64)> + '_ {
        let rows = self.rows[span.clone()].iter().map(|&i| i as usize);
        rows.zip(self.values[span].iter().copied())
    }

    /// Column `j`, down to the diagonal.
    pub(crate) fn column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.entries(self.span(j))
    }

    /// Column `j`, above the diagonal.
    #[inline(always)]
    pub(crate) fn above(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.entries(self.above_span(j))
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.dim()).map(|j| self.values[self.diagonal_at(j)]).collect()
    }

    pub(crate) fn set_diagonal(&mut self, j: usize, value: f64) {
        let at = self.diagonal_at(j);
        self.values[at] = value;
    }

    /// Replaces each diagonal entry by `map` of its position and its value.
    pub(crate) fn update_diagonal(&mut self, map: impl Fn(usize, f64) -> f64) {
        for j in 0..self.dim() {
            let at = self.diagonal_at(j);
            self.values[at] = map(j, self.values[at]);
        }
    }

    /// The sum of `term(i, j, value)` over both triangles, for a symmetric `term`.
    pub(crate) fn sum(&self, term: impl Fn(usize, usize, f64) -> f64) -> f64 {
        let column_sum = |j: usize| {
            let above: f64 = self.above(j).map(|(i, value)| term(i, j, value)).sum();
            2.0 * above + term(j, j, self.values[self.diagonal_at(j)])
        };
        (0..self.dim()).map(column_sum).sum()
    }

    /// For each row, the sum of the absolute values off the diagonal.
    pub(crate) fn radii(&self) -> Vec<f64> {
        let mut radii = vec![0.0; self.dim()];
        for j in 0..self.dim() {
            for (i, value) in self.above(j) {
                radii[i] += value.abs();
                radii[j] += value.abs();
            }
        }
        radii
    }

    /// Replaces the matrix by `diag(weights) * self * diag(weights)`.
    pub(crate) fn scale(&mut self, weights: &[f64]) {
        for j in 0..self.dim() {
            for at in self.span(j) {
                self.values[at] *= weights[self.rows[at] as usize] * weights[j];
            }
        }
    }

    /// The same matrix without stored zeros off the diagonal.
    pub(crate) fn pruned(&self) -> Self {
        self.filtered(|at| self.values[at] != 0.0)
    }

    /// The diagonal, and the other entries at whose position `keep` holds.
    pub(crate) fn filtered(&self, keep: impl Fn(usize) -> bool) -> Self {
        let mut part = Self::with_capacity(self.dim());
        for j in 0..self.dim() {
            let kept = self.above_span(j).filter(|&at| keep(at)).chain([self.diagonal_at(j)]);
            part.push_column(kept.map(|at| (self.rows[at] as usize, self.values[at])));
        }
        part
    }

    /// Zeros on the same entries.
    pub(crate) fn zeros(&self) -> Self {
        Self {
            values: vec![0.0; self.values.len()],
            starts: self.starts.clone(),
            rows: self.rows.clone(),
        }
    }

    /// The rows and columns `kept`, which ascend.
    pub(crate) fn select(&self, kept: &[usize]) -> Self {
        if kept.len() == self.dim() {
            return self.clone();
        }
        let mut part = Self::with_capacity(kept.iter().map(|&j| self.span(j).len()).sum());
        let mut places = vec![None; self.dim()];
        for (place, &j) in kept.iter().enumerate() {
            places[j] = Some(place);
        }
        for &j in kept {
            let renumber = |(i, value): (usize, f64)| Some((places[i]?, value));
            part.push_column(self.column(j).filter_map(renumber));
        }
        part
    }

    /// A matrix of size `dim` in which variable `k` of this one has the place `places[k]`.
    pub(crate) fn spread(&self, places: &[usize], dim: usize) -> Self {
        let mut columns: Vec<Vec<(usize, f64)>> = vec![Vec::new(); dim];
        for (k, &j) in places.iter().enumerate() {
            for (i, value) in self.above(k).map(|(l, value)| (places[l], value)) {
                columns[i.max(j)].push((i.min(j), value));
            }
        }
        let mut whole = Self::with_capacity(self.pairs() + dim);
        for (j, mut above) in columns.into_iter().enumerate() {
            above.sort_unstable_by_key(|&(i, _)| i);
            whole.push_column(above.into_iter().chain([(j, 0.0)]));
        }
        for (&j, own) in places.iter().zip(self.diagonal()) {
            whole.set_diagonal(j, own);
        }
        whole
    }

    #[inline]
    pub(crate) fn get(&self, i: usize, j: usize) -> f64 {
        let span = self.span(i.max(j));
        self.rows[span.clone()]
            .binary_search(&(i.min(j) as u32))
            .map_or(0.0, |at| self.values[span.start + at])
    }

    /// Adds the block at these `rows` and `cols`, from both triangles, to `out`.
    pub(crate) fn add_block(
        &self,
        rows: Range<usize>,
        cols: Range<usize>,
        mut out: MatMut<'_, f64>,
    ) {
        let within = |j: usize, wanted: &Range<usize>| {
            let span = self.span(j);
            let place = |row: usize| {
                span.start + self.rows[span.clone()].partition_point(|&i| (i as usize) < row)
            };
            self.entries(place(wanted.start)..place(wanted.end))
        };
        for j in cols.clone() {
            for (i, value) in within(j, &rows) {
                out[(i - rows.start, j - cols.start)] += value;
            }
        }
        for i in rows.start.max(cols.start)..rows.end {
            for (j, value) in within(i, &cols).filter(|&(j, _)| j < i) {
                out[(i - rows.start, j - cols.start)] += value;
            }
        }
    }

    /// `out += alpha * self * vectors`.
    pub(crate) fn multiply_add(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
        alpha: f64,
    ) -> Result<()> {
        if self.pairs() == 0 {
            let columns = column_panels(out, 1).into_par_iter();
            return columns.with_min_len(SHARED_ENTRIES / self.dim().max(1)).try_for_each(
                |(k, out)| {
                    let terms = column(vectors, k.start).iter().zip(&self.values);
                    for (sum, (value, own)) in column_mut(out, 0).iter_mut().zip(terms) {
                        *sum += alpha * (own * value);
                    }
                    engine.check()
                },
            );
        }
        for panel in chunks(vectors.ncols(), 8) {
            engine.check()?;
            let (out, vectors) = (out.rb_mut().get_mut(.., panel.clone()), vectors.get(.., panel));
            match vectors.ncols() {
                1 => self.multiply_panel::<1>(out, vectors, alpha),
                2..=4 => self.multiply_panel::<4>(out, vectors, alpha),
                _ => self.multiply_panel::<8>(out, vectors, alpha),
            }
        }
        Ok(())
    }

    fn multiply_panel<const N: usize>(
        &self,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
        alpha: f64,
    ) {
        let y = self.times_packed(&pack::<N>(vectors));
        for lane in 0..out.ncols() {
            for (target, row) in column_mut(out.rb_mut(), lane).iter_mut().zip(&y) {
                *target += alpha * row[lane];
            }
        }
    }

    /// The product with `N` vectors that are held by rows.
    pub(crate) fn times_packed<const N: usize>(&self, x: &[[f64; N]]) -> Vec<[f64; N]> {
        let multiply_share = |columns: Range<usize>| vectorised!(self.multiply_columns(columns, x));
        let add = |mut sum: Vec<[f64; N]>, share: Vec<[f64; N]>| {
            add_scaled(sum.as_flattened_mut(), share.as_flattened(), 1.0);
            sum
        };
        let shares: Vec<_> = self.shares().into_par_iter().map(multiply_share).collect();
        shares.into_iter().reduce(add).unwrap_or_default()
    }

    /// What the stored `columns`, and their mirror images, add to the product with `x`.
    #[inline(always)]
    fn multiply_columns<const N: usize>(
        &self,
        columns: Range<usize>,
        x: &[[f64; N]],
    ) -> Vec<[f64; N]> {
        let mut y = vec![[0.0; N]; x.len()];
        for j in columns {
            let (xj, mut sum) = (x[j], [0.0; N]);
            for (i, value) in self.above(j) {
                let (xi, yi) = (x[i], y[i]);
                sum = from_fn(|lane| sum[lane] + value * xi[lane]);
                y[i] = from_fn(|lane| yi[lane] + value * xj[lane]);
            }
            let own = self.values[self.diagonal_at(j)];
            y[j] = from_fn(|lane| sum[lane] + own * xj[lane]);
        }
        y
    }

    /// `trace(vectors' * self * vectors)`.
    pub(crate) fn quadratic_form(&self, engine: &Engine, vectors: MatRef<'_, f64>) -> Result<f64> {
        let mut image = Mat::zeros(vectors.nrows(), vectors.ncols());
        self.multiply_add(engine, image.as_mut(), vectors, 1.0)?;
        Ok(inner(vectors, image.as_ref()))
    }

    /// Adds `alpha * factor * factor'` on the stored entries alone.
    pub(crate) fn add_outer(
        &mut self,
        engine: &Engine,
        factor: MatRef<'_, f64>,
        alpha: f64,
    ) -> Result<()> {
        for panel in chunks(factor.ncols(), 8) {
            match panel.len() {
                1..=4 => self.add_outer_panel::<4>(engine, factor.get(.., panel), alpha)?,
                _ => self.add_outer_panel::<8>(engine, factor.get(.., panel), alpha)?,
            }
        }
        Ok(())
    }

    fn add_outer_panel<const N: usize>(
        &mut self,
        engine: &Engine,
        factor: MatRef<'_, f64>,
        alpha: f64,
    ) -> Result<()> {
        let b = pack::<N>(factor);
        self.update_columns(engine, |j, rows, values| {
            let bj = b[j].map(|lane| alpha * lane);
            for (&i, value) in rows.iter().zip(values) {
                *value += b[i as usize].iter().zip(&bj).map(|(x, y)| x * y).sum::<f64>();
            }
        })
    }

    /// Calls `update` with each column's number, rows and values, on all threads if there are many.
    pub(crate) fn update_columns(
        &mut self,
        engine: &Engine,
        update: impl Fn(usize, &[u32], &mut [f64]) + Sync,
    ) -> Result<()> {
        let (shares, starts, rows) = (self.shares(), &self.starts, &self.rows);
        let mut rest = self.values.as_mut_slice();
        let mut parts = Vec::new();
        for columns in shares {
            let (part, tail) =
                rest.split_at_mut((starts[columns.end] - starts[columns.start]) as usize);
            parts.push((columns, part));
            rest = tail;
        }
        parts.into_par_iter().try_for_each(|(columns, mut part)| {
            for j in columns {
                engine.check()?;
                let rows = &rows[starts[j] as usize..starts[j + 1] as usize];
                let (values, tail) = part.split_at_mut(rows.len());
                update(j, rows, values);
                part = tail;
            }
            Ok(())
        })
    }

    /// One range of columns for each thread, with about as many entries in each.
    fn shares(&self) -> Vec<Range<usize>> {
        let entries = self.values.len();
        let parts = if entries < SHARED_ENTRIES { 1 } else { rayon::current_num_threads() };
        let edge =
            |k: usize| self.starts.partition_point(|&start| (start as usize) < entries * k / parts);
        (0..parts).map(|k| edge(k)..edge(k + 1)).collect()
    }
}

/// The rows of a thin matrix as fixed-size arrays, which the compiler vectorises.
pub(crate) fn pack<const N: usize>(matrix: MatRef<'_, f64>) -> Vec<[f64; N]> {
    let mut packed = vec![[0.0; N]; matrix.nrows()];
    for lane in 0..matrix.ncols() {
        for (row, &value) in packed.iter_mut().zip(column(matrix, lane)) {
            row[lane] = value;
        }
    }
    packed
}
