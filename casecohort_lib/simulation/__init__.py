"""The simulation studies of Etievant and Gail (2024), and one for what they leave out."""
