"""What bigWig and bigBed files share (Kent et al. 2010): a header, blocks, two trees and zoom levels."""
