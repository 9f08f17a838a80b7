//! Fuzz targets for the text and the files that a node reads.

mod card_files;
mod cards;
mod file_names;
mod homes;
mod tor_control;

panini_fuzz::targets![card_files, cards, file_names, homes, tor_control];
