"""The simulation studies of Etievant and Gail (2024), and others for what they leave out."""
