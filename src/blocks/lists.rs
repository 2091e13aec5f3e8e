//! Many short lists of indices in one allocation.

use std::ops::Index;

#[derive(Clone, Debug)]
pub struct Lists {
    pub starts: Vec<u32>,
    pub items: Vec<u32>,
}

impl Lists {
    pub fn with_capacity(lists: usize, items: usize) -> Self {
        let mut starts = Vec::with_capacity(lists + 1);
        starts.push(0);
        Self { starts, items: Vec::with_capacity(items) }
    }

    /// Ends the list that the items pushed since the last call make up.
    pub fn close(&mut self) {
        self.starts.push(self.items.len() as u32);
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &[u32]> + ExactSizeIterator {
        self.starts.windows(2).map(|span| &self.items[span[0] as usize..span[1] as usize])
    }

    /// Room for one item per key; `starts[key + 1]` is where the next item of that key goes.
    fn for_keys(keys: &[u32], lists: usize) -> Self {
        let mut starts = vec![0u32; lists + 2];
        for &key in keys {
            if let Some(count) = starts.get_mut(key as usize + 2) {
                *count += 1;
            }
        }
        for list in 0..lists {
            starts[list + 2] += starts[list + 1];
        }
        let items = vec![0; starts.pop().unwrap_or(0) as usize];
        Self { starts, items }
    }

    #[inline(always)]
    fn place(&mut self, key: u32, item: usize) {
        if let Some(next) = self.starts.get_mut(key as usize + 1) {
            self.items[*next as usize] = item as u32;
            *next += 1;
        }
    }

    /// List `k` holds, in order, the indices whose key is `k`. Keys of `lists` or more are left out.
    pub fn grouped(keys: &[u32], lists: usize) -> Self {
        let mut groups = Self::for_keys(keys, lists);
        keys.iter().enumerate().for_each(|(index, &key)| groups.place(key, index));
        groups
    }

    /// List `k` holds, in order, the lists that hold `k`.
    pub fn transposed(&self, lists: usize) -> Self {
        let mut transposed = Self::for_keys(&self.items, lists);
        for (index, list) in self.iter().enumerate() {
            list.iter().for_each(|&key| transposed.place(key, index));
        }
        transposed
    }
}

impl Index<usize> for Lists {
    type Output = [u32];

    #[inline(always)]
    fn index(&self, list: usize) -> &[u32] {
        &self.items[self.starts[list] as usize..self.starts[list + 1] as usize]
    }
}

/// The inverse of a permutation.
pub fn inverse(order: &[u32]) -> Vec<u32> {
    let mut position = vec![0; order.len()];
    order.iter().enumerate().for_each(|(k, &item)| position[item as usize] = k as u32);
    position
}

/// A postorder of a forest whose parents come after their children; siblings keep their order.
pub fn postorder(parent: &[u32]) -> Vec<u32> {
    let nodes = parent.len();
    // Roots hang under an extra node at the end.
    let above = |node: usize| (parent[node] as usize).min(nodes);
    let mut size = vec![1u32; nodes + 1];
    (0..nodes).for_each(|node| size[above(node)] += size[node]);
    let (mut free_end, mut order) = (vec![nodes as u32; nodes + 1], vec![0; nodes]);
    for node in (0..nodes).rev() {
        free_end[node] = free_end[above(node)] - 1;
        order[free_end[node] as usize] = node as u32;
        free_end[above(node)] -= size[node];
    }
    order
}
