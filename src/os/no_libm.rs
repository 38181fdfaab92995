//! The few functions that our dependencies take from glibc's libm, which every hit would otherwise load.
//!
//! Should they come to use another, the linker brings libm back, and that costs only time.

// SAFETY: each has the signature and the meaning of the C function of its name.
#[unsafe(no_mangle)]
extern "C" fn pow(base: f64, exponent: f64) -> f64 {
    libm::pow(base, exponent)
}

#[unsafe(no_mangle)]
extern "C" fn exp2(exponent: f64) -> f64 {
    libm::exp2(exponent)
}

#[unsafe(no_mangle)]
extern "C" fn log2(number: f64) -> f64 {
    libm::log2(number)
}
