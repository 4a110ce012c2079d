"""What users get: trees and fields, which are views of a derivation, and rejections."""
