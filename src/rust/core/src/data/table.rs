//! Borrowed data, dense or sparse, read a column at a time.

use std::ops::Range;

use faer::prelude::*;

use crate::dense::column;
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Observations in rows, with NaN for a missing value.
#[derive(Clone, Copy)]
pub enum Table<'a> {
    /// Column-major.
    Dense(MatRef<'a, f64>),
    Sparse(Compressed<'a>),
}

/// Compressed columns, as in R's `dgCMatrix`. An entry that is not stored is zero.
#[derive(Clone, Copy)]
pub struct Compressed<'a> {
    height: usize,
    starts: &'a [i32],
    rows: &'a [i32],
    values: &'a [f64],
}

impl<'a> Compressed<'a> {
    /// None unless the parts keep to the layout, with ascending rows in each column.
    pub fn new(
        height: usize,
        starts: &'a [i32],
        rows: &'a [i32],
        values: &'a [f64],
    ) -> Option<Self> {
        let in_order = |span: &[i32]| {
            rows.get(span[0] as usize..span[1] as usize).is_some_and(|rows| {
                rows.is_sorted_by(|a, b| a < b) && rows.iter().all(|&t| (t as usize) < height)
            })
        };
        let sound =
            !starts.is_empty() && rows.len() == values.len() && starts.windows(2).all(in_order);
        sound.then_some(Self { height, starts, rows, values })
    }

    /// All of column `j`, as values that each fill some number of rows.
    pub(crate) fn stretches(self, j: usize) -> impl Iterator<Item = (f64, usize)> + 'a {
        let stored = self.column(j, 0..self.height).map(|(t, value)| (t, value, 1)).chain([(
            self.height,
            0.0,
            0,
        )]);
        let after_zeros = |next: &mut usize, (t, value, length): (usize, f64, usize)| {
            Some([(0.0, t - std::mem::replace(next, t + 1)), (value, length)])
        };
        stored.scan(0, after_zeros).flatten().filter(|&(_, length)| length > 0)
    }

    /// The stored entries of column `j` in the `rows`.
    pub(crate) fn column(
        self,
        j: usize,
        rows: Range<usize>,
    ) -> impl ExactSizeIterator<Item = (usize, f64)> + 'a {
        let span = self.starts[j] as usize..self.starts[j + 1] as usize;
        let (stored, values) = (&self.rows[span.clone()], &self.values[span]);
        let [first, end] =
            [rows.start, rows.end].map(|row| stored.partition_point(|&t| (t as usize) < row));
        stored[first..end].iter().zip(&values[first..end]).map(|(&t, &value)| (t as usize, value))
    }
}

impl<'a> Table<'a> {
    pub fn shape(self) -> (usize, usize) {
        match self {
            Self::Dense(x) => x.shape(),
            Self::Sparse(x) => (x.height, x.starts.len() - 1),
        }
    }

    pub fn nrows(self) -> usize {
        self.shape().0
    }

    pub fn ncols(self) -> usize {
        self.shape().1
    }

    /// The `rows` of column `j`, which a sparse table writes to `buffer`.
    pub(crate) fn read<'b>(
        self,
        j: usize,
        rows: Range<usize>,
        buffer: &'b mut Vec<f64>,
    ) -> &'b [f64]
    where
        'a: 'b,
    {
        match self {
            Self::Dense(x) => &column(x, j)[rows],
            Self::Sparse(x) => {
                buffer.clear();
                buffer.resize(rows.len(), 0.0);
                for (t, value) in x.column(j, rows.clone()) {
                    buffer[t - rows.start] = value;
                }
                buffer
            }
        }
    }

    /// A dense copy of the ascending `rows` and the `columns`.
    pub(crate) fn select(
        self,
        engine: &Engine,
        rows: &[usize],
        columns: &[usize],
    ) -> Result<Mat<f64>> {
        let mut part = engine.zeros(Need::Data, rows.len(), columns.len())?;
        let mut buffer = Vec::new();
        let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else { return Ok(part) };
        for (k, &j) in columns.iter().enumerate() {
            let values = self.read(j, first..last + 1, &mut buffer);
            for (x, t) in part.col_as_slice_mut(k).iter_mut().zip(rows) {
                *x = values[t - first];
            }
        }
        Ok(part)
    }
}
