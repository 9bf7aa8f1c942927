"""The last touches to a merged picture: sharpening, flicker, dither and brief events."""
