//! Passes over the upper triangle of a matrix that is only ever formed in tiles.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::Mutex;

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use crate::dense::{chunks, column, multiply, vectorised};
use crate::engine::{locked, probe, Engine};
use crate::error::{Error, Need, Result};
use crate::sparse::Sparse;

/// Numerical. The side of a tile, which then stays in cache.
const SIDE: usize = 192;

/// Numerical. A scan of fewer variables would only hide the progress of the work it is part of.
const LEAST_REPORTED: usize = 4600;

pub struct Tile {
    pub rows: Range<usize>,
    pub cols: Range<usize>,
}

impl Tile {
    /// Numerical. The rows of data in one product, which must end soon enough for an interrupt.
    pub const DEPTH: usize = 8192;

    pub fn zeros(&self) -> Mat<f64> {
        Mat::zeros(self.rows.len(), self.cols.len())
    }

    /// Writes or adds this tile of `alpha * data' * data`.
    pub fn cross(
        &self,
        engine: &Engine,
        data: MatRef<'_, f64>,
        mut out: MatMut<'_, f64>,
        mut accum: Accum,
        alpha: f64,
    ) -> Result<()> {
        for block in chunks(data.nrows(), Self::DEPTH) {
            engine.check()?;
            let left = data.get(block.clone(), self.rows.clone());
            let right = data.get(block, self.cols.clone());
            multiply(out.rb_mut(), accum, left.transpose(), right, alpha);
            accum = Accum::Add;
        }
        Ok(())
    }

    /// How many of the tile's entries in column `j` lie above the diagonal.
    pub fn height_above(&self, j: usize) -> usize {
        self.rows.end.min(j) - self.rows.start
    }
}

/// Calls `visit` in parallel on each column of tiles, and returns the results in order.
pub fn map_panels<T: Send>(
    engine: &Engine,
    dim: usize,
    visit: impl Fn(&[Tile]) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let edges = chunks(dim, SIDE);
    let (done, total) = (AtomicUsize::new(0), edges.len() * (edges.len() + 1) / 2);
    let panel = |k: usize| {
        engine.check()?;
        let tiles: Vec<Tile> = edges[..=k]
            .iter()
            .map(|rows| Tile { rows: rows.clone(), cols: edges[k].clone() })
            .collect();
        let result = visit(&tiles);
        if dim > LEAST_REPORTED {
            engine.report("scan", done.fetch_add(k + 1, Ordering::Relaxed) + k + 1, total);
        }
        result
    };
    (0..edges.len()).into_par_iter().with_max_len(1).map(panel).collect()
}

/// What bounds the entries that a scan keeps.
#[derive(Clone, Copy)]
pub enum Room {
    /// It fails if they would take more than `all` bytes, at `each` for one.
    Bytes { all: f64, each: f64 },
    /// Its cutoff rises as far as keeps at most this many.
    Entries(usize),
}

/// The diagonal, and the entries larger than `cutoff` in absolute value, of the matrix whose tiles
/// `fill` writes. Also returns the cutoff that was used.
pub fn collect(
    engine: &Engine,
    dim: usize,
    cutoff: f64,
    room: Room,
    fill: impl Fn(&Tile, MatMut<'_, f64>) -> Result<()> + Sync,
) -> Result<(Sparse, f64)> {
    collect_bounded(engine, &vec![f64::INFINITY; dim], cutoff, room, fill)
}

/// The same if no entry is larger than the product of its two `bounds`, which descend. A tile that
/// cannot hold one is skipped, and any diagonal that it has is zero.
pub fn collect_bounded(
    engine: &Engine,
    bounds: &[f64],
    cutoff: f64,
    room: Room,
    fill: impl Fn(&Tile, MatMut<'_, f64>) -> Result<()> + Sync,
) -> Result<(Sparse, f64)> {
    let tally = Mutex::new(Tally { kept: 0, counts: [0; Tally::BINS], base: cutoff, room });
    let panels = map_panels(engine, bounds.len(), |tiles| {
        let (cutoff, cols) = (locked(&tally).cutoff(), tiles[0].cols.clone());
        let could_hold = |tile: &Tile| bounds[tile.rows.start] * bounds[cols.start] > cutoff;
        let needed = &tiles[..tiles.partition_point(could_hold)];
        let panel = collect_panel(needed, cols, cutoff, &fill)?;
        locked(&tally).add(&panel)?;
        Ok(panel)
    })?;
    let cutoff = locked(&tally).cutoff();
    let mut all = Sparse::with_capacity(locked(&tally).kept);
    for panel in panels {
        engine.check()?;
        for k in 0..panel.dim() {
            let j = all.dim();
            all.push_column(panel.column(k).filter(|&(i, value)| i == j || value.abs() > cutoff));
        }
    }
    Ok((all, cutoff))
}

/// The number of entries that were `kept`, and a histogram of their sizes in steps of 9% from `base`.
struct Tally {
    kept: usize,
    counts: [usize; Self::BINS],
    base: f64,
    room: Room,
}

impl Tally {
    /// Numerical. The histogram's bins, and how many of them span a doubling.
    const BINS: usize = 256;
    const PER_DOUBLING: f64 = 8.0;

    fn add(&mut self, panel: &Sparse) -> Result<()> {
        self.kept += panel.values.len();
        if let Room::Bytes { all, each } = self.room {
            let (need, bytes) = (Need::Residual, each * self.kept as f64);
            // R indexes a sparse matrix with 32-bit integers.
            let fits = bytes <= all && i32::try_from(self.kept).is_ok();
            return if fits { probe(need, bytes) } else { Err(Error::Memory { need, bytes }) };
        }
        for (_, value) in (0..panel.dim()).flat_map(|k| panel.above(k)) {
            let bin = (Self::PER_DOUBLING * (value.abs() / self.base).log2()) as usize;
            self.counts[bin.min(Self::BINS - 1)] += 1;
        }
        Ok(())
    }

    /// The lowest edge of a bin above which the entries have room.
    fn cutoff(&self) -> f64 {
        let Room::Entries(most) = self.room else { return self.base };
        let mut above = 0;
        let crowded = self.counts.iter().rposition(|count| {
            above += count;
            above > most
        });
        self.base * (crowded.map_or(0, |bin| bin + 1) as f64 / Self::PER_DOUBLING).exp2()
    }
}

/// The columns of the result that one column of tiles holds.
fn collect_panel(
    tiles: &[Tile],
    cols: Range<usize>,
    cutoff: f64,
    fill: &impl Fn(&Tile, MatMut<'_, f64>) -> Result<()>,
) -> Result<Sparse> {
    let mut buffer = Mat::zeros(tiles.first().map_or(0, |tile| tile.rows.len()), cols.len());
    let mut columns: Vec<Vec<(usize, f64)>> = vec![Vec::new(); cols.len()];
    let mut diagonal = vec![0.0; cols.len()];
    for tile in tiles {
        fill(tile, buffer.subrows_mut(0, tile.rows.len()))?;
        for ((k, j), found) in tile.cols.clone().enumerate().zip(&mut columns) {
            let (values, height) = (column(buffer.as_ref(), k), tile.height_above(j));
            // A bit for each entry of a run, since that test vectorises and few pass it.
            vectorised!(for (run, first) in values[..height].chunks(32).zip((0..).step_by(32)) {
                let is_large = |k: usize| u32::from(run[k].abs() > cutoff) << k;
                let mut large = (0..run.len()).fold(0, |bits, k| bits | is_large(k));
                while large != 0 {
                    let k = large.trailing_zeros() as usize;
                    found.push((tile.rows.start + first + k, run[k]));
                    large &= large - 1;
                }
            });
            if tile.rows.contains(&j) {
                diagonal[k] = values[height];
            }
        }
    }
    let mut panel = Sparse::with_capacity(columns.iter().map(Vec::len).sum());
    for (found, own) in columns.into_iter().zip(cols.zip(diagonal)) {
        panel.push_column(found.into_iter().chain([own]));
    }
    Ok(panel)
}
