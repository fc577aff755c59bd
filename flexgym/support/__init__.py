"""What every layer needs: storage, validation, notes, tables, imports by name, and the compilation of kernels."""
