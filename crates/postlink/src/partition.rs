//! Disjoint sets.

use std::cell::Cell;

use cranelift_entity::EntityRef;

pub struct Partition<K> {
    parents: Vec<Cell<K>>,
}

impl<K: EntityRef> Partition<K> {
    pub fn new(size: usize) -> Self {
        Self { parents: (0..size).map(|index| Cell::new(K::new(index))).collect() }
    }

    /// The first member of the set that holds `member`.
    pub fn leader(&self, mut member: K) -> K {
        loop {
            let parent = self.parents[member.index()].get();
            if parent == member {
                return member;
            }
            let grandparent = self.parents[parent.index()].get();
            self.parents[member.index()].set(grandparent);
            member = grandparent;
        }
    }

    pub fn are_joined(&self, left: K, right: K) -> bool {
        self.leader(left) == self.leader(right)
    }

    pub fn join(&mut self, left: K, right: K) {
        let (left, right) = (self.leader(left).index(), self.leader(right).index());
        self.parents[left.max(right)].set(K::new(left.min(right)));
    }
}
