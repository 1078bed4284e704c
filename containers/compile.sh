#!/bin/sh
# Compile every product's kernels into the installation, for each level that a node may choose.
set -eu
calvaria=${1:-calvaria}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CALVARIA_PORTABLE_KERNELS=1

compile() {
  "$calvaria" demo "$scratch/demo" --products icv
  scans=$scratch/demo/bids/sub-02/anat/sub-02
  "$calvaria" scan "${scans}_T1w.nii.gz" --pd "${scans}_PDw.nii.gz" -o "$scratch/demo/all" \
    --products icv head mne fem tetra cortex
  rm -r "$scratch/demo"
}

compile
if [ "$(uname -m)" = x86_64 ]; then
  export NUMBA_CPU_NAME=x86-64 NUMBA_CPU_FEATURES=
  compile
fi
