//! From tokens to syntax. A fault costs one attribute, row or statement, and the rest is read.

mod attributes;
mod braces;
mod cursor;
mod expression;
mod items;
mod rows;
mod statements;

pub(crate) use cursor::{Names, Parser};
