"""The experiments of Shin, Woo and Moon, Tables V to VIII."""
