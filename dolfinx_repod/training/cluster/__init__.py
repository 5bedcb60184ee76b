"""What a run needs on a cluster: MPI work sharing, its store on disk, and signals."""
