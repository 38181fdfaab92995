//! Recipes.

#[cfg(unix)]
mod engine;
