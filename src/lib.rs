mod failure;
pub mod profile;
mod text;
mod value;
