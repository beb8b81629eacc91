"""The equations, each a short list of terms."""
