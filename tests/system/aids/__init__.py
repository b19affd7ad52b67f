"""What the tests of several folders share about one subject. harness/ runs the programs."""
