//! The coefficients of collocation on `[0, 1]` (Hairer and Wanner 1996, section IV.5).
//!
//! The state is the polynomial through its values `X_0` at time 0 and `X_1, …, X_s` at the points `τ_1, …, τ_s`.

pub const MOST_POINTS: usize = 4;

/// The roots of the shifted Legendre polynomials, and of the Radau polynomials that end at one.
pub const GAUSS_LEGENDRE: [&[f64]; MOST_POINTS] = [
    &[0.5],
    &[0.211_324_865_405_187_1, 0.788_675_134_594_812_9],
    &[0.112_701_665_379_258_3, 0.5, 0.887_298_334_620_741_7],
    &[0.069_431_844_202_973_71, 0.330_009_478_207_571_87, 0.669_990_521_792_428_1, 0.930_568_155_797_026_3],
];
pub const RADAU: [&[f64]; MOST_POINTS] = [
    &[1.0],
    &[1.0 / 3.0, 1.0],
    &[0.155_051_025_721_682_2, 0.644_948_974_278_317_8, 1.0],
    &[0.088_587_959_512_703_95, 0.409_466_864_440_734_7, 0.787_659_461_760_847, 1.0],
];

pub struct Collocation {
    /// For each point, the weights of `X_1 − X_0, …, X_s − X_0` in the polynomial's slope there.
    pub slopes: Vec<Vec<f64>>,
    /// The same for how far it has moved at time 1.
    pub end: Vec<f64>,
    /// The points' weights in an integral.
    pub quadrature: Vec<f64>,
}

impl Collocation {
    pub fn new(points: &[f64]) -> Self {
        let with_start = [&[0.0], points].concat();
        let basis: Vec<Vec<f64>> = (1..with_start.len()).map(|k| lagrange(&with_start, k)).collect();
        let slope = |polynomial: &Vec<f64>, at: f64| {
            (1..).zip(&polynomial[1..]).map(|(power, c)| f64::from(power) * c * at.powi(power - 1)).sum()
        };
        let integral = |k: usize| (1..).zip(lagrange(points, k)).map(|(power, c)| c / f64::from(power)).sum();
        Self {
            slopes: points.iter().map(|&at| basis.iter().map(|polynomial| slope(polynomial, at)).collect()).collect(),
            end: basis.iter().map(|polynomial| polynomial.iter().sum()).collect(),
            quadrature: (0..points.len()).map(integral).collect(),
        }
    }
}

/// The coefficients, lowest power first, of the polynomial that is one at node `k` and zero at the others.
fn lagrange(nodes: &[f64], k: usize) -> Vec<f64> {
    let mut polynomial = vec![1.0];
    for &root in nodes.iter().filter(|&&node| node != nodes[k]) {
        let (raised, kept) = ([&[0.0], &polynomial[..]].concat(), [&polynomial[..], &[0.0]].concat());
        polynomial = raised.iter().zip(kept).map(|(raised, kept)| (raised - root * kept) / (nodes[k] - root)).collect();
    }
    polynomial
}
