//! Where each block's update waits for its parent. A slot is used again once that has taken the update.

use super::layout::Layout;
use crate::kernels::front::triangle;

/// Those of one part.
pub struct Slots {
    /// In the order of the part's blocks.
    pub of_block: Vec<usize>,
    /// The size of each slot.
    pub tiles: Vec<usize>,
}

impl Slots {
    pub fn new(layout: &Layout, part: usize) -> Self {
        let blocks = layout.parts.range(part);
        let mut slots = Self { of_block: Vec::with_capacity(blocks.len()), tiles: Vec::new() };
        let mut free = Vec::new();
        // The slots that wait for each block, as a linked list.
        let mut first_waiting = vec![None; blocks.len()];
        let mut next_waiting: Vec<Option<usize>> = Vec::new();
        for (own, block) in layout.blocks[blocks.clone()].iter().enumerate() {
            let slot = free.pop().unwrap_or_else(|| {
                slots.tiles.push(0);
                next_waiting.push(None);
                slots.tiles.len() - 1
            });
            slots.tiles[slot] = slots.tiles[slot].max(triangle(block.shape.boundary()));
            slots.of_block.push(slot);
            free.extend(std::iter::successors(first_waiting[own], |&waiting| next_waiting[waiting]));
            match block.parent {
                None => free.push(slot),
                Some(parent) if blocks.contains(&parent) => {
                    next_waiting[slot] = first_waiting[parent - blocks.start].replace(slot);
                }
                Some(_) => {}
            }
        }
        slots
    }
}
