"""What every part of Cortide runs on: errors, messages, threads, compiled kernels and memory."""
