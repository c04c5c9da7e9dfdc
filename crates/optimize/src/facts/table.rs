/// A map kept as a sorted vector: cheap to clone and to intersect, which is most of its life.
#[derive(Clone, Debug, PartialEq)]
pub struct Table<K, V>(Vec<(K, V)>);

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: Ord + Copy, V: Copy> Table<K, V> {
    fn find(&self, key: K) -> Result<usize, usize> {
        self.0.binary_search_by(|entry| entry.0.cmp(&key))
    }

    pub fn get(&self, key: K) -> Option<V> {
        self.find(key).ok().map(|index| self.0[index].1)
    }

    pub fn set(&mut self, key: K, value: V) {
        match self.find(key) {
            Ok(index) => self.0[index].1 = value,
            Err(index) => self.0.insert(index, (key, value)),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, V)> {
        self.0.iter().copied()
    }

    pub fn retain(&mut self, mut keep: impl FnMut(K, V) -> bool) {
        self.0.retain(|&(key, value)| keep(key, value));
    }

    pub fn retain_mut(&mut self, mut keep: impl FnMut(K, &mut V) -> bool) {
        self.0.retain_mut(|(key, value)| keep(*key, value));
    }

    /// If there are more than `most` entries, keeps the half that ranks higher.
    pub fn halve_beyond<R: Ord + Copy>(&mut self, most: usize, rank: impl Fn(K, V) -> R) {
        if self.0.len() > most {
            let mut ranks = Vec::from_iter(self.iter().map(|(key, value)| rank(key, value)));
            let median = *ranks.select_nth_unstable(self.0.len() / 2).1;
            self.retain(|key, value| rank(key, value) >= median);
        }
    }

    /// Keeps the keys that both have, with the value that `merge` gives, if it gives one.
    pub fn intersect(&mut self, other: &Self, merge: impl Fn(V, V) -> Option<V>) {
        let mut rest = other.0.iter().peekable();
        self.0.retain_mut(|(key, value)| {
            while rest.next_if(|entry| entry.0 < *key).is_some() {}
            let merged = rest.next_if(|entry| entry.0 == *key).and_then(|e| merge(*value, e.1));
            merged.inspect(|merged| *value = *merged).is_some()
        });
    }
}
