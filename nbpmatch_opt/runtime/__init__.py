"""What a long computation needs: a clock and progress, compilation, a memory limit and parallel calls."""
