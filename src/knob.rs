#[macro_export]
#[doc(hidden)]
macro_rules! knob {
    ($name:literal, $default:expr) => {{
        static V: std::sync::OnceLock<f64> = std::sync::OnceLock::new();
        *V.get_or_init(|| std::env::var(concat!("K_", $name)).map_or($default, |v| v.parse().unwrap()))
    }};
}
