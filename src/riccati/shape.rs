//! A stage's sizes as the kernels see them. On a small stage, loops and their bounds cost more than the arithmetic, so
//! each small shape gets a copy of the kernels in which the sizes are constants.

#[derive(Clone, Copy)]
pub struct Shape {
    pub states: usize,
    pub inputs: usize,
    pub variables: usize,
    /// The chunks of the states and inputs, those that hold a state, and those that hold no input.
    pub chunks: usize,
    pub state_chunks: usize,
    pub first_input_chunk: usize,
}

impl Shape {
    #[inline(always)]
    pub fn new(states: usize, inputs: usize, lanes: usize) -> Self {
        let variables = states + inputs;
        let (chunks, state_chunks) = (variables.div_ceil(lanes), states.div_ceil(lanes));
        Self { states, inputs, variables, chunks, state_chunks, first_input_chunk: states / lanes }
    }

    /// The same shape, with its numbers of chunks as constants, and what they say about the other sizes.
    #[inline(always)]
    pub fn in_chunks(self, [chunks, state_chunks, first_input_chunk]: [usize; 3], lanes: usize) -> Self {
        let spare_lanes = if state_chunks == first_input_chunk { 0 } else { lanes - 1 };
        let states = self.states.clamp(state_chunks * lanes - spare_lanes, first_input_chunk * lanes + spare_lanes);
        let variables = self.variables.clamp((chunks - 1) * lanes + 1, chunks * lanes).max(states + 1);
        Self { states, inputs: variables - states, variables, chunks, state_chunks, first_input_chunk }
    }

    /// Whether `dispatch_shaped` has a copy for exactly these sizes.
    pub fn is_small(states: usize, inputs: usize) -> bool {
        (2..=6).contains(&states) && (1..=states.min(3)).contains(&inputs)
    }
}

/// `dispatch_shaped!(grid, kernel(a, b))` runs `kernel(on, shape, a, b)`. The copies are for four-lane SIMD alone.
///
/// With `by_chunks` before the kernel, stages of up to four chunks with few inputs get a copy for their numbers of
/// chunks. That pays where the kernel multiplies by one vector at a time.
macro_rules! dispatch_shaped {
    ($grid:expr, $kernel:ident $arguments:tt) => {
        dispatch_shaped!(@small $grid, $kernel $arguments, [])
    };
    ($grid:expr, by_chunks, $kernel:ident $arguments:tt) => {
        dispatch_shaped!(@small $grid, $kernel $arguments, [[2 2 1] [3 2 1] [3 2 2] [3 3 2] [4 3 2] [4 3 3] [4 4 3]])
    };
    (@small $grid:expr, $kernel:ident $arguments:tt, $classes:tt) => {
        dispatch_shaped!(@match $grid, $kernel $arguments, $classes,
            (2 1) (2 2) (3 1) (3 2) (3 3) (4 1) (4 2) (4 3) (5 1) (5 2) (5 3) (6 1) (6 2) (6 3))
    };
    (@match $grid:expr, $kernel:ident $arguments:tt, [$([$($chunks:literal)*])*], $(($nx:literal $nu:literal))*) => {{
        use $crate::kernels::FourLanes;
        use $crate::riccati::Shape;
        let (isa, shape) = ($grid.isa, $grid.shape);
        let class = [shape.chunks, shape.state_chunks, shape.first_input_chunk];
        match (FourLanes::of(isa), shape.states, shape.inputs, class) {
            $((Some(simd), $nx, $nu, _) => {
                dispatch_shaped!(@copy simd, $kernel $arguments, Shape::new($nx, $nu, FourLanes::LANES))
            })*
            $((Some(simd), _, _, [$($chunks),*]) => {
                dispatch_shaped!(@copy simd, $kernel $arguments, shape.in_chunks([$($chunks),*], FourLanes::LANES))
            })*
            _ => dispatch_shaped!(@general isa, $kernel $arguments, shape),
        }
    }};
    (@copy $simd:ident, $kernel:ident($($argument:expr),*), $shape:expr) => {
        $simd.run(#[inline(always)] |on| $kernel(on, $shape, $($argument),*))
    };
    (@general $isa:ident, $kernel:ident($($argument:expr),*), $shape:ident) => {
        $crate::kernels::dispatch!($isa, $kernel($shape, $($argument),*))
    };
}
pub(crate) use dispatch_shaped;
