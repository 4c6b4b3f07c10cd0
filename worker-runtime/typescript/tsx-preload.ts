// A template under tsx loads this with --require, which Node runs before any --import.
import { holdBackTsxThread } from './tsx.js';

holdBackTsxThread();
