use std::rc::Rc;

/// A map kept as a sorted vector, which clones share until one changes: cloning and intersecting are
/// most of its life.
#[derive(Clone, Debug)]
pub struct Table<K, V>(Rc<Vec<(K, V)>>);

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self(Rc::default())
    }
}

impl<K: PartialEq, V: PartialEq> PartialEq for Table<K, V> {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

impl<K: Ord + Copy, V: Copy + PartialEq> Table<K, V> {
    fn find(&self, key: K) -> Result<usize, usize> {
        self.0.binary_search_by(|entry| entry.0.cmp(&key))
    }

    pub fn get(&self, key: K) -> Option<V> {
        self.find(key).ok().map(|index| self.0[index].1)
    }

    pub fn set(&mut self, key: K, value: V) {
        /// A block that adds one entry tends to add more.
        const SPARE: usize = 8;
        let place = self.find(key);
        if place.is_ok_and(|index| self.0[index].1 == value) {
            return;
        }
        if Rc::get_mut(&mut self.0).is_none() {
            let mut own = Vec::with_capacity(self.0.len() + SPARE);
            own.extend_from_slice(&self.0);
            self.0 = own.into();
        }
        match (place, Rc::make_mut(&mut self.0)) {
            (Ok(index), entries) => entries[index].1 = value,
            (Err(index), entries) => entries.insert(index, (key, value)),
        }
    }

    pub fn remove(&mut self, key: K) {
        if let Ok(index) = self.find(key) {
            Rc::make_mut(&mut self.0).remove(index);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, V)> {
        self.0.iter().copied()
    }

    pub fn retain(&mut self, keep: impl Fn(K, V) -> bool) {
        if !self.iter().all(|(key, value)| keep(key, value)) {
            self.retain_mut(|key, value| keep(key, *value));
        }
    }

    pub fn retain_mut(&mut self, mut keep: impl FnMut(K, &mut V) -> bool) {
        Rc::make_mut(&mut self.0).retain_mut(|(key, value)| keep(*key, value));
    }

    /// If there are more than `most` entries, keeps the half that ranks higher.
    pub fn halve_beyond<R: Ord + Copy>(&mut self, most: usize, rank: impl Fn(K, V) -> R) {
        if self.0.len() > most {
            let mut ranks = Vec::from_iter(self.iter().map(|(key, value)| rank(key, value)));
            let median = *ranks.select_nth_unstable(self.0.len() / 2).1;
            self.retain(|key, value| rank(key, value) >= median);
        }
    }

    /// Keeps the keys that both have. Where their values differ, it has the one that `merge` gives,
    /// if that gives one.
    pub fn intersect(&mut self, other: &Self, mut merge: impl FnMut(K, V, V) -> Option<V>) {
        if Rc::ptr_eq(&self.0, &other.0) {
            return;
        }
        let mut rest = other.0.iter().peekable();
        self.retain_mut(|key, value| {
            while rest.next_if(|entry| entry.0 < key).is_some() {}
            match rest.next_if(|entry| entry.0 == key) {
                Some((_, theirs)) if theirs == value => true,
                Some(&(_, theirs)) => merge(key, *value, theirs).map(|it| *value = it).is_some(),
                None => false,
            }
        });
    }
}
