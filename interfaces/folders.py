"""The folders of a scan's own under the top of the output. Publishing fills the braces."""

SUBJECT_FOLDER = "sourcedata/freesurfer/{scan}"
REFERENCE_FOLDER = "references/{scan}"
