"""Run independent jobs: seeds, progress, Ctrl-C, executors and checkpoints. Private."""
