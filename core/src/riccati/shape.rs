//! A stage's sizes as the kernels see them. On a small stage, loops and their bounds cost more than the arithmetic, so
//! each small shape gets a copy of the kernels in which the sizes are constants. The sweeps and the factorisation
//! then take under half the instructions.

#[derive(Clone, Copy)]
pub struct Shape {
    pub states: usize,
    pub inputs: usize,
    pub variables: usize,
    /// The chunks of the states and inputs, those that hold a state, and those that hold no input.
    pub chunks: usize,
    pub state_chunks: usize,
    pub first_input_chunk: usize,
    /// The cell after those chunks.
    pub first_row: usize,
    /// Whether the matrices are read as strips.
    pub is_sparse: bool,
}

impl Shape {
    #[inline(always)]
    pub fn new(states: usize, inputs: usize, lanes: usize) -> Self {
        let variables = states + inputs;
        let (chunks, state_chunks) = (variables.div_ceil(lanes), states.div_ceil(lanes));
        Self {
            states,
            inputs,
            variables,
            chunks,
            state_chunks,
            first_input_chunk: states / lanes,
            first_row: chunks * lanes,
            is_sparse: false,
        }
    }

    /// The same shape, with its numbers of chunks as constants, and what they say about the other sizes.
    #[inline(always)]
    pub fn in_chunks(self, [chunks, state_chunks, first_input_chunk]: [usize; 3], lanes: usize) -> Self {
        let spare_lanes = if state_chunks == first_input_chunk { 0 } else { lanes - 1 };
        let states = self.states.clamp(state_chunks * lanes - spare_lanes, first_input_chunk * lanes + spare_lanes);
        let variables = self.variables.clamp((chunks - 1) * lanes + 1, chunks * lanes).max(states + 1);
        Self {
            chunks,
            state_chunks,
            first_input_chunk,
            first_row: chunks * lanes,
            ..Self::new(states, variables - states, lanes)
        }
    }

    /// Whether `vectorize_shaped` has a copy for exactly these sizes.
    pub fn is_small(states: usize, inputs: usize) -> bool {
        (2..=6).contains(&states) && (1..=states.min(3)).contains(&inputs)
    }
}

/// `vectorize_shaped!(on, shape, kernel(a, b))` runs `kernel(on, shape, a, b)`, where `on` is an `On<V>`. The copies are
/// for four-lane SIMD alone. Sparse matrices have one on every instruction set.
///
/// With `by_chunks` before the kernel, stages of up to four chunks with few inputs get a copy for their numbers of
/// chunks. That pays where the kernel multiplies by one vector at a time.
macro_rules! vectorize_shaped {
    ($on:expr, $shape:expr, $kernel:ident $arguments:tt) => {
        vectorize_shaped!(@small $on, $shape, $kernel $arguments, [])
    };
    ($on:expr, $shape:expr, by_chunks, $kernel:ident $arguments:tt) => {
        vectorize_shaped!(@small $on, $shape, $kernel $arguments,
            [[2 2 1] [3 2 1] [3 2 2] [3 3 2] [4 3 2] [4 3 3] [4 4 3]])
    };
    (@small $on:expr, $shape:expr, $kernel:ident $arguments:tt, $classes:tt) => {
        vectorize_shaped!(@match $on, $shape, $kernel $arguments, $classes,
            (2 1) (2 2) (3 1) (3 2) (3 3) (4 1) (4 2) (4 3) (5 1) (5 2) (5 3) (6 1) (6 2) (6 3))
    };
    (@match $on:expr, $shape:expr, $kernel:ident $arguments:tt, [$([$($chunks:literal)*])*],
        $(($nx:literal $nu:literal))*) => {'copy: {
        use $crate::riccati::Shape;
        let (on, shape): ($crate::kernels::On<V>, Shape) = ($on, $shape);
        if shape.is_sparse {
            break 'copy vectorize_shaped!(@copy on, Shape { is_sparse: true, ..shape }, $kernel $arguments);
        }
        if const { V::IS_SIMD && V::W == 4 } {
            match (shape.states, shape.inputs, [shape.chunks, shape.state_chunks, shape.first_input_chunk]) {
                $(($nx, $nu, _) => {
                    break 'copy vectorize_shaped!(@copy on, Shape::new($nx, $nu, V::W), $kernel $arguments);
                })*
                $((_, _, [$($chunks),*]) => {
                    break 'copy vectorize_shaped!(@copy on, shape.in_chunks([$($chunks),*], V::W), $kernel $arguments);
                })*
                _ => {}
            }
        }
        vectorize_shaped!(@copy on, Shape { is_sparse: false, ..shape }, $kernel $arguments)
    }};
    (@copy $on:ident, $shape:expr, $kernel:ident($($argument:expr),*)) => {
        $crate::vectorize!($on, $kernel($shape, $($argument),*))
    };
}
pub(super) use vectorize_shaped;
