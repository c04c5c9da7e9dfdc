use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

const SOURCE: usize = 0;
const SINK: usize = 1;

/// A flow network over any kind of node. No way from the source to the sink may be all infinite.
pub struct Network<N> {
    numbers: HashMap<N, usize>,
    /// The arcs that leave each node.
    leaving: Vec<Vec<usize>>,
    /// Each arc's target and spare capacity. Arcs come in pairs: `arc ^ 1` is the way back.
    arcs: Vec<(usize, f64)>,
}

/// A maximum flow, with the minimum cut that lies closest to the sink.
pub struct Cut<N> {
    pub flow: f64,
    numbers: HashMap<N, usize>,
    reaches_sink: Vec<bool>,
}

impl<N: Eq + Hash> Default for Network<N> {
    fn default() -> Self {
        Self { numbers: HashMap::new(), leaving: vec![Vec::new(); 2], arcs: Vec::new() }
    }
}

impl<N: Eq + Hash> Network<N> {
    pub fn supply(&mut self, node: N, capacity: f64) {
        let node = self.number(node);
        self.add(SOURCE, node, capacity);
    }

    pub fn connect(&mut self, from: N, to: N, capacity: f64) {
        let (from, to) = (self.number(from), self.number(to));
        self.add(from, to, capacity);
    }

    pub fn drain(&mut self, node: N, capacity: f64) {
        let node = self.number(node);
        self.add(node, SINK, capacity);
    }

    fn number(&mut self, node: N) -> usize {
        *self.numbers.entry(node).or_insert_with(|| {
            self.leaving.push(Vec::new());
            self.leaving.len() - 1
        })
    }

    fn add(&mut self, from: usize, to: usize, capacity: f64) {
        for (from, to, capacity) in [(from, to, capacity), (to, from, 0.0)] {
            self.leaving[from].push(self.arcs.len());
            self.arcs.push((to, capacity));
        }
    }

    /// Augments along shortest paths. The search runs from the sink, whose side is the smaller.
    pub fn cut(mut self) -> Cut<N> {
        let mut flow = 0.0;
        loop {
            let onwards = self.ways_to_sink();
            let Some(first) = onwards[SOURCE] else {
                let reaches_sink = onwards.iter().map(Option::is_some).collect();
                return Cut { flow, numbers: self.numbers, reaches_sink };
            };
            let way = std::iter::successors(Some(first), |&arc| onwards[self.arcs[arc].0]);
            let way: Vec<_> = way.collect();
            let spare = way.iter().map(|&arc| self.arcs[arc].1).fold(f64::INFINITY, f64::min);
            assert!(spare.is_finite(), "the network has a finite cut");
            for arc in way {
                self.arcs[arc].1 -= spare;
                self.arcs[arc ^ 1].1 += spare;
            }
            flow += spare;
        }
    }

    /// For each node, the arc with spare capacity by which it is closest to the sink.
    fn ways_to_sink(&self) -> Vec<Option<usize>> {
        let mut onwards = vec![None; self.leaving.len()];
        let mut pending = VecDeque::from([SINK]);
        while let Some(node) = pending.pop_front().filter(|_| onwards[SOURCE].is_none()) {
            for &back in &self.leaving[node] {
                let from = self.arcs[back].0;
                if from != SINK && onwards[from].is_none() && self.arcs[back ^ 1].1 > 0.0 {
                    onwards[from] = Some(back ^ 1);
                    pending.push_back(from);
                }
            }
        }
        onwards
    }
}

impl<N: Eq + Hash> Cut<N> {
    pub fn is_on_sink_side(&self, node: N) -> bool {
        self.numbers.get(&node).is_some_and(|&number| self.reaches_sink[number])
    }
}
