//! Where the values are missing.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::data::Table;
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Derived. A missing cell is listed by its pattern and by its column, and may get a fill.
const BYTES_PER_CELL: f64 = 24.0;

/// The rows of a table, grouped by the columns that they lack. All lists ascend.
#[derive(Clone)]
pub struct Patterns {
    /// For each pattern, its rows and the columns that they lack.
    pub rows: Vec<Vec<usize>>,
    pub missing: Vec<Vec<u32>>,
    /// For each column, the patterns that lack it.
    pub lacking: Vec<Vec<u32>>,
}

impl Patterns {
    pub fn of(engine: &Engine, x: Table<'_>) -> Result<Self> {
        let ((n, p), mut buffer) = (x.shape(), Vec::new());
        let mut by_row = vec![Vec::new(); n];
        let (mut missing, mut afforded) = (0_usize, 0);
        for j in 0..p {
            engine.check()?;
            let cells = by_row.iter_mut().zip(x.read(j, 0..n, &mut buffer));
            for (row, _) in cells.filter(|(_, value)| value.is_nan()) {
                row.push(j as u32);
                missing += 1;
            }
            if missing > afforded {
                afforded = 2 * missing;
                engine.afford(Need::Data, BYTES_PER_CELL * missing as f64)?;
            }
        }
        let mut rows_with: BTreeMap<Vec<u32>, Vec<usize>> = BTreeMap::new();
        for (t, missing) in by_row.into_iter().enumerate() {
            rows_with.entry(missing).or_default().push(t);
        }
        let (missing, rows) = rows_with.into_iter().unzip();
        Ok(Self { rows, missing, lacking: vec![Vec::new(); p] }.only(|_| true))
    }

    /// The same groups of rows, as if only the columns that are `kept` lacked anything.
    pub fn only(mut self, kept: impl Fn(usize) -> bool) -> Self {
        self.lacking.fill(Vec::new());
        for (g, missing) in (0..).zip(&mut self.missing) {
            missing.retain(|&j| kept(j as usize));
            for &j in missing.iter() {
                self.lacking[j as usize].push(g);
            }
        }
        self
    }

    /// The columns that pattern `g` has.
    pub fn observed(&self, g: usize) -> Vec<usize> {
        complement(&self.missing[g], self.lacking.len()).collect()
    }

    /// The rows that lack column `j`, by pattern.
    pub fn rows_lacking(&self, j: usize) -> impl Iterator<Item = usize> + '_ {
        self.lacking[j].iter().flat_map(|&g| &self.rows[g as usize]).copied()
    }

    /// The patterns that lack both columns.
    pub fn lacking_both(&self, i: usize, j: usize) -> impl Iterator<Item = usize> + '_ {
        let mut others = self.lacking[j].iter().peekable();
        let shared = move |&g: &u32| {
            while others.next_if(|&&other| other < g).is_some() {}
            (others.peek() == Some(&&g)).then_some(g as usize)
        };
        self.lacking[i].iter().filter_map(shared)
    }
}

/// The numbers below `len` that the ascending `list` does not have.
pub fn complement(list: &[u32], len: usize) -> impl Iterator<Item = usize> + '_ {
    let mut listed = list.iter().peekable();
    (0..len).filter(move |&k| listed.next_if(|&&at| at as usize == k).is_none())
}

/// Up to `most` pairs of these `columns` that share fewer than two rows. Only so many of the least
/// observed ones are `compared` with all.
pub fn never_together(
    engine: &Engine,
    x: Table<'_>,
    columns: &[usize],
    compared: usize,
    most: usize,
) -> Result<Vec<[usize; 2]>> {
    let bits = |buffer: &mut Vec<f64>, &j: &usize| -> Vec<u64> {
        let word = |run: &[f64]| run.iter().fold(0, |word, x| word << 1 | u64::from(!x.is_nan()));
        x.read(j, 0..x.nrows(), buffer).chunks(64).map(word).collect()
    };
    let seen: Vec<Vec<u64>> = columns.par_iter().map_init(Vec::new, bits).collect();
    let shared = |a: usize, b: usize| -> usize {
        seen[a].iter().zip(&seen[b]).map(|(a, b)| (a & b).count_ones() as usize).sum()
    };
    let counts: Vec<usize> = (0..columns.len()).map(|a| shared(a, a)).collect();
    let mut scarce = Vec::from_iter(0..columns.len());
    scarce.sort_by_key(|&a| counts[a]);
    let mut found = Vec::new();
    for (place, &a) in scarce.iter().enumerate().take(compared) {
        engine.check()?;
        let could_miss = |&&b: &&usize| counts[a] + counts[b] < x.nrows() + 2;
        let apart =
            scarce[place + 1..].iter().take_while(could_miss).filter(|&&b| shared(a, b) < 2);
        let pairs = apart.map(|&b| [columns[a.min(b)], columns[a.max(b)]]);
        found.extend(pairs.take(most - found.len()));
    }
    found.sort_unstable_by_key(|&[i, j]| (j, i));
    Ok(found)
}
