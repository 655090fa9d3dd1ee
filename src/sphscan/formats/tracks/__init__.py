"""Writers of bigWig and bigBed, and of the BBI container that they share (Kent et al. 2010)."""
