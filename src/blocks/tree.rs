//! Blocks of variables in elimination order, and the tree that their fill makes of them.

use super::NONE;
use super::graph::Graph;
use super::lists::{Lists, inverse, postorder};

#[derive(Clone)]
pub struct Tree {
    pub block_of: Vec<u32>,
    pub members: Lists,
    /// The later variables that each block touches once the earlier blocks are gone.
    pub boundary: Lists,
    /// The earliest block of the boundary.
    pub parent: Vec<u32>,
}

impl Tree {
    /// Every block below `blocks` must have a variable.
    pub fn new(graph: &Graph, block_of: Vec<u32>, blocks: usize) -> Self {
        let members = Lists::grouped(&block_of, blocks);
        let mut boundary = Lists::with_capacity(blocks, block_of.len());
        let mut parent = vec![NONE; blocks];
        let (mut last_child, mut sibling) = (vec![NONE; blocks], vec![NONE; blocks]);
        let (mut seen_by, mut absorbed) = (vec![NONE; block_of.len()], vec![false; graph.members.len()]);
        for block in 0..blocks {
            let mut is_new = |v: u32| {
                block_of[v as usize] as usize > block
                    && std::mem::replace(&mut seen_by[v as usize], block as u32) != block as u32
            };
            for &variable in &members[block] {
                for &clique in &graph.cliques[variable as usize] {
                    if !std::mem::replace(&mut absorbed[clique as usize], true) {
                        boundary.items.extend(graph.members[clique as usize].iter().filter(|&&v| is_new(v)));
                    }
                }
            }
            let mut child = last_child[block] as usize;
            while child != NONE as usize {
                for k in boundary.starts[child]..boundary.starts[child + 1] {
                    let variable = boundary.items[k as usize];
                    if is_new(variable) {
                        boundary.items.push(variable);
                    }
                }
                child = sibling[child] as usize;
            }
            boundary.close();
            if let Some(above) = boundary[block].iter().map(|&v| block_of[v as usize]).min() {
                parent[block] = above;
                sibling[block] = std::mem::replace(&mut last_child[above as usize], block as u32);
            }
        }
        Self { block_of, members, boundary, parent }
    }

    /// One block that holds every variable.
    pub fn dense(graph: &Graph) -> Self {
        Self::new(graph, vec![0; graph.variables()], 1)
    }

    /// The tree whose blocks are the variables of equal key, in the order of the keys.
    pub fn from_keys(graph: &Graph, mut keys: Vec<u32>, limit: usize) -> Self {
        let mut number = vec![0; limit];
        keys.iter().for_each(|&key| number[key as usize] = 1);
        let mut blocks = 0;
        for number in &mut number {
            blocks += std::mem::replace(number, blocks);
        }
        keys.iter_mut().for_each(|key| *key = number[*key as usize]);
        Self::new(graph, keys, blocks as usize)
    }

    pub fn blocks(&self) -> usize {
        self.parent.len()
    }

    pub fn parent_of(&self, block: usize) -> Option<usize> {
        (self.parent[block] != NONE).then_some(self.parent[block] as usize)
    }

    pub fn flops(&self, block: usize) -> f64 {
        super::cost::flops(self.members[block].len(), self.boundary[block].len())
    }

    /// The same fronts, eliminated towards the boundary of `block` from both sides, which adds no fill.
    pub fn rooted_above(&self, graph: &Graph, block: usize) -> Self {
        let blocks = self.blocks() as u32;
        let mut keys = self.block_of.clone();
        let mut key = 2 * blocks;
        self.boundary[block].iter().for_each(|&v| keys[v as usize] = key);
        for above in std::iter::successors(self.parent_of(block), |&below| self.parent_of(below)) {
            key -= 1;
            for &v in self.members[above].iter().chain(&self.boundary[above]) {
                if keys[v as usize] < blocks {
                    keys[v as usize] = key;
                }
            }
        }
        let turned = Self::from_keys(graph, keys, 2 * blocks as usize + 1);
        let number = inverse(&postorder(&turned.parent));
        Self::new(graph, turned.block_of.iter().map(|&block| number[block as usize]).collect(), turned.blocks())
    }
}
