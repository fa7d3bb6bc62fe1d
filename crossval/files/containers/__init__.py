"""The variables of .npz, MATLAB and Octave files, whatever their types."""
