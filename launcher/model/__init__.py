"""The launcher's basic types, which every layer uses: plans, faults and run folders."""
