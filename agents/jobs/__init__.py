"""What nodes work out together. A job sees neither sockets, nor the wall clock, nor faults."""
