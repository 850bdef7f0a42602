"""Internal. Translators' catalogues, PO and XLIFF: their pairs, and splicing drafts into their bytes."""
