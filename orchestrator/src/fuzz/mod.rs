//! Fuzz targets for the control link, and for the settings that people write.

mod control;
mod documents;
mod values;

panini_fuzz::targets![control, documents, values];
