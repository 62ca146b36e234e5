"""Getting measurements, and recovering gamma from them."""
