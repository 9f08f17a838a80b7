//! Fuzz targets for the text and the files that a node reads.

mod card_files;
mod cards;
mod homes;

panini_fuzz::targets![card_files, cards, homes];
